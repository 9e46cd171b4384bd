"""Neighborhood statistics, distributions and K-S tests.

May import the modules at the top of `model`.
"""
