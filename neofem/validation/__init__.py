"""Checks of a model against methods that share no numerics with it."""

from neofem.validation.cross import CrossValidation, cross_validate

__all__ = ["CrossValidation", "cross_validate"]
