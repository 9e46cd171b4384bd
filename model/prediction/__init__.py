"""Every pair's INR from a lattice of them.

May import `model.channel` and what that may.
"""
