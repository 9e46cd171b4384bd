"""Everything that turns RF off.

May import the modules at the top of `drivers`.
"""
