"""One simulated chamber: the fast backend, and wire-level emulators on top of it.

May import `model` and `drivers.backend`.
"""
