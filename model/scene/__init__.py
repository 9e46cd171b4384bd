"""A simulated chamber built from physics, and not from the paper's model.

May import `model.draw` and what that may.
"""
