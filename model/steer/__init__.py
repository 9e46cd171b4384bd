"""STEER: its search, on any source of readings, and its evaluation.

May import `model.draw` and what that may.
"""
