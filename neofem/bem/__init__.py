"""Boundary elements for nested layers: a cross-check that shares no numerics with the FEM."""

from neofem.bem.model import BemModel

__all__ = ["BemModel"]
