"""The self-interference model of Roberts et al., its fits and its evaluations. No I/O.

Imports no other package of ours.
"""
