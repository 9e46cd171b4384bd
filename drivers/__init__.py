"""The bench: device interfaces, links, instrument drivers, sounding and the safe state.

Imports no other package of ours.
"""
