"""A released path, kept for the programs that use it."""

from model.validation.codebook_trials import codebook_ks

__all__ = ["codebook_ks"]
