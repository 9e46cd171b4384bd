"""The Zadoff-Chu waveform, and its power in a capture. No I/O.

May import the modules at the top of `drivers`.
"""
