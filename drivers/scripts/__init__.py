"""`driver: script`: an array that a lab's own Python file steers, in a process of its own.

Imports the device interfaces and `safety`. `host`, which that process runs, imports nothing of ours.
"""
