"""Serial ports and VISA sessions, with one kind of error.

May import the modules at the top of `drivers`.
"""
