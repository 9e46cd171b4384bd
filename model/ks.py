"""A released path, kept for the programs that use it."""

from model.stats.ks import ks_against_fitted_normal

__all__ = ["ks_against_fitted_normal"]
