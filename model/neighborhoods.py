"""A released path, kept for the programs that use it."""

from model.stats.neighborhoods import windows

__all__ = ["windows"]
