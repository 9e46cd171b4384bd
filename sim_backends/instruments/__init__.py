"""Emulated devices, at the level of their bytes. They share no code with the drivers.

May import `model`, `sim_backends.chamber` and `sim_backends.settings`.
"""
