"""One module for each family of devices. `drivers.registry` finds them by name.

May import `drivers.scpi` and what that may.
"""
