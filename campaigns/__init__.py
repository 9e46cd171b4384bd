"""Campaign files, sweep plans, the runner, calibration, the sweep file, import and export.

May import `model` and `drivers`.
"""
