"""Import and export.

Of `campaigns`, may import `store`, `config` and `files`.
"""
