"""Software radios: SoapySDR's C interface, timed bursts, and the drivers.

May import `drivers.scpi`, `drivers.links` and the modules at the top of `drivers`.
"""
