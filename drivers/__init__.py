"""The bench: device interfaces, links, instrument drivers, sounding and the safe state.

Of our other packages, it imports only `model.errors`.
"""
