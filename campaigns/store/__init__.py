"""The sweep file: its layout, reader and writer, and the rules for resuming.

Of `campaigns`, may import `config` and `files`.
"""
