"""The forms of `Sounder`.

May import `drivers.bench`, `drivers.sounding` and the modules at the top of `drivers`.
"""
