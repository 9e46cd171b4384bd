"""The commands that work on each pair's complex response.

May import `hil.api` and what that may.
"""
