"""Which of a file's names are the angles and the readings, and which of its rows are readings at all.

Of `campaigns.exchange`, may import `formats`, `angles`, `gridding` and the options.
"""
