"""The report page, and the demo that ends in one.

May import what `hil.api` may.
"""
