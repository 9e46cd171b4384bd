"""What SCPI instruments of one kind share.

May import `drivers.links` and the modules at the top of `drivers`.
"""
