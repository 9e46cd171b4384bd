"""The open devices: steering, switching, and getting a sounding through whatever goes wrong with them.

May import `drivers.safety` and the modules at the top of `drivers`.
"""
