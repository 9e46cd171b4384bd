"""Checks for any driver, ours or a lab's.

May import `drivers.sounding`, `drivers.links` and the modules at the top of `drivers`.
"""
