"""Readings from a bench, and the checks that vouch for them.

May import `drivers.bench`, `drivers.safety` and the modules at the top of `drivers`.
"""
