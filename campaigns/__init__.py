"""Campaign files, sweep plans, the runner, calibration, the sweep file, import and export."""
