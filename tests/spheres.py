"""Spherical heads, and errors against their exact solutions."""

import numpy as np

import neofem as nf
from neofem.analytic import sphere_gain
from studies.report import spiral

THREE = {"brain": 0.050, "skull": 0.054, "scalp": 0.060}
FOUR = {"brain": 0.052, "csf": 0.055, "skull": 0.0565, "scalp": 0.058}


def directions(count, seed=0):
    vectors = np.random.default_rng(seed).normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def even_cap(count, radius):
    return nf.Electrodes(spiral(count, radius))


def series(radii, sigma, points, positions, **options):
    values = [sigma[tissue] for tissue in radii]
    return sphere_gain(list(radii.values()), values, points, positions, **options)


def worst(gain, exact, **options):
    """Return the largest RDM and MAG in %, over all sources and 30 orientations."""
    ours, theirs = (g @ directions(30, seed=9).T for g in (gain, exact))
    return tuple(100 * metric(ours, theirs, **options).max() for metric in (nf.rdm, nf.mag))


def difference(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)
