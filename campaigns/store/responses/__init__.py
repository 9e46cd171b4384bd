"""Each pair's complex response in a sweep file: a table with a row of taps for each.

May import `campaigns.store` and what that may.
"""
