"""From a sweep's values to a platform.

May import `model.draw` and what that may.
"""
