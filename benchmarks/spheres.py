"""The case that the benchmarks of the lead field share: spheres of 50/54/60 mm."""

from functools import cache

import numpy as np

import neofem as nf
from studies.report import spiral
from studies.sphere_accuracy import THREE, directions, series

CHECKED = 500


@cache
def arrays(size=None):
    head = nf.sphere_head(THREE, size)
    return head.points, head.tets, head.labels, dict(head.tissues)


def cap(count):
    return nf.Electrodes(spiral(count, THREE["scalp"]))


def sources(count):
    """Fill the brain evenly, out to an eccentricity of 0.98."""
    radii = 0.98 * THREE["brain"] * np.random.default_rng(1).random((count, 1)) ** (1 / 3)
    return radii * directions(count, seed=0)


def lead_field(size, electrodes, count):
    """Go from the mesh's bare arrays to the gain, and return its first sources."""
    model = nf.Model(nf.Head(*arrays(size)))
    return model.leadfield(cap(electrodes), sources(count)).gain[:, :CHECKED].copy()


def warm_up(size=None):
    arrays(size)
    lead_field(0.006, 16, 300)


def errors(gain, electrodes, count):
    """Return the median and the worst RDM in %, over the first channels and sources."""
    exact = series(THREE, nf.Conductivity(), cap(electrodes).positions, sources(count)[:CHECKED])
    rdm = 100 * nf.rdm(gain[:, :CHECKED], (exact - exact.mean(axis=0))[: len(gain)])
    return np.median(rdm), rdm.max()
