"""A released path, kept for the programs that use it."""

from model.fitting.neighborhood import fit_neighborhood

__all__ = ["fit_neighborhood"]
