"""The paper's evaluations of a platform against a sweep, and the verdict.

May import all of `model`.
"""
