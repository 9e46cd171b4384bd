"""Finds and fits clusters that add in power.

May import `model.fitting.clusters` and what that may.
"""
