"""Exact solutions for concentric spheres around the origin, on plain arrays in SI units."""

from neofem.analytic.berg import berg_gain
from neofem.analytic.closed_forms import sarvas_gain
from neofem.analytic.injection import sphere_injection
from neofem.analytic.series import sphere_gain

__all__ = [
    "berg_gain",
    "sarvas_gain",
    "sphere_gain",
    "sphere_injection",
]
