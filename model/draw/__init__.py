"""Platforms, and seeded draws of their INR.

May import `model.channel`, `model.stats` and the modules at the top of `model`.
"""
