"""The short commands on a bench.

May import what `hil.api` may.
"""
