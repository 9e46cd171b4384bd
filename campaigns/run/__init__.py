"""Plans, and moving readings from a backend into a sweep file.

Of `campaigns`, may import `store`, `config` and `files`.
"""
