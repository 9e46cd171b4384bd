"""The `hil` command: flags in, text out.

May import everything. Nothing but `hil.__main__` imports it.
"""
