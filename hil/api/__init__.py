"""The functions behind the commands. Import them from `hil`.

May import everything but `hil.cli`.
"""
