"""The open devices, and measuring with them.

May import `drivers.safety`, `drivers.sounding` and the modules at the top of `drivers`.
"""
