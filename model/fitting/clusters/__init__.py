"""Finds clusters from a sweep alone.

May import `model.draw` and what that may, and `model.fitting.jackknife`.
"""
