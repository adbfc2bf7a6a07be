"""The subtraction gain of many sources, with distant faces shared among neighbouring sources.

Seen from a cluster of sources, the gain of distant faces is the gradient of a harmonic function.
It is computed at a fixed number of points around the cluster and interpolated by harmonic
polynomials, which smaller clusters inherit. Only near faces are integrated source by source.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from neofem.fem.harmonics import solid_harmonics
from neofem.fem.interfaces import Interfaces, by_source
from neofem.fem.source_term import free_fields
from neofem.geometry.clusters import compact_order, halves
from neofem.support.arrays import Array
from neofem.support.lanes import WIDTH
from neofem.support.threads import in_threads, slices

_DEGREE = 11
_PROXIES = 64
# Faces are distant from this many cluster radii on.
_SEPARATION = 2.5
_LEAF = 128
_TASK = 1024


class _Expansion(NamedTuple):
    centre: Array
    radius: float
    coefficients: Array

    def __call__(self, positions: Array) -> Array:
        basis = solid_harmonics((positions - self.centre) / self.radius, _DEGREE - 1)
        return (basis @ self.coefficients).reshape(len(positions), 3, -1)


class _Cluster(NamedTuple):
    """Sources, the faces and charges still near them, and the gain of all the others."""

    rows: Array
    faces: Array
    charges: Array
    far: _Expansion | None


def layer_gain(
    interfaces: Interfaces,
    double: Array,
    single: Array | None,
    charge_points: Array,
    charges: Array,
    positions: Array,
    rows: Array,
    deliver: Callable[[Array, Array], None],
) -> None:
    """Call deliver(some rows, their gain (n, 3, channels)) until all of `rows` are served."""

    def direct(targets: Array, faces: Array, chosen: Array) -> Array:
        total = np.zeros((3 * WIDTH * -(-len(targets) // WIDTH), double.shape[1]))
        for dofs, double_layer, single_layer in interfaces.integrals(
            targets, faces, single is not None
        ):
            at = np.searchsorted(interfaces.unknowns, dofs)
            total += double_layer.T @ double[at]
            if single is not None:
                total += single_layer.T @ single[at]
        gain = by_source(total, len(targets))
        for part in slices(len(chosen), 1000):
            fields = free_fields(charge_points[chosen[part]], targets).reshape(targets.size, -1)
            gain += (fields @ charges[chosen[part]]).reshape(gain.shape)
        return gain

    def shed(cluster: _Cluster) -> _Cluster:
        """Move the distant faces and charges into the cluster's expansion, where that pays."""
        points = positions[cluster.rows]
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        radius = np.linalg.norm(points - centre, axis=1).max()
        reach = np.linalg.norm(interfaces.centres[cluster.faces] - centre, axis=1)
        far = reach - interfaces.radii[cluster.faces] > _SEPARATION * radius
        if len(points) <= 1.2 * _PROXIES or radius == 0 or far.mean() < 0.5 if len(far) else True:
            return cluster
        distant = (
            np.linalg.norm(charge_points[cluster.charges] - centre, axis=1) > _SEPARATION * radius
        )
        directions, fit = _proxies()
        proxies = centre + radius * directions
        gain = direct(proxies, cluster.faces[far], cluster.charges[distant])
        if cluster.far is not None:
            gain += cluster.far(proxies)
        coefficients = (fit @ gain.reshape(3 * _PROXIES, -1)).reshape(_DEGREE**2, -1)
        expansion = _Expansion(centre, radius, coefficients)
        return _Cluster(cluster.rows, cluster.faces[~far], cluster.charges[~distant], expansion)

    def split(cluster: _Cluster) -> list[_Cluster]:
        parts = halves(positions[cluster.rows], WIDTH)
        return [cluster._replace(rows=cluster.rows[part]) for part in parts]

    def serve(cluster: _Cluster) -> None:
        cluster = shed(cluster)
        if len(cluster.rows) > _LEAF:
            for child in split(cluster):
                serve(child)
            return
        own = cluster.rows[compact_order(positions[cluster.rows], WIDTH // 2)]
        gain = direct(positions[own], cluster.faces, cluster.charges)
        deliver(own, gain if cluster.far is None else gain + cluster.far(positions[own]))

    if len(rows) == 0:
        return
    tasks = [_Cluster(rows, np.arange(len(interfaces)), np.arange(len(charges)), None)]
    while len(tasks[0].rows) > (_TASK if len(tasks) >= 8 else _LEAF):
        tasks = [
            child for cluster in in_threads(shed, tasks, "Sources") for child in split(cluster)
        ]
    in_threads(serve, tasks, "Sources")


@cache
def _proxies() -> tuple[Array, Array]:
    """Return points on the unit sphere, and the matrix from a gradient there to its expansion."""
    points, dense = _spiral(_PROXIES), _spiral(3 * _DEGREE**2)
    values = solid_harmonics(dense, _DEGREE - 1)
    gradients = _gradients(dense).reshape(len(dense), -1)
    expansions = np.linalg.lstsq(values, gradients)[0].reshape(3 * _DEGREE**2, -1)
    return points, expansions @ np.linalg.pinv(_gradients(points).reshape(3 * _PROXIES, -1))


def _gradients(points: Array) -> Array:
    """Return the harmonics' gradients, (n, 3, k), by a five-point difference."""
    steps = 1e-4 * np.multiply.outer([-2, -1, 1, 2], np.eye(3))
    values = solid_harmonics(points[:, None, None] + steps, _DEGREE)[..., 1:]
    return np.einsum("s,nsdk->ndk", np.array([1, -8, 8, -1]) / 12e-4, values)


def _spiral(count: int) -> Array:
    height = 1 - (2 * np.arange(count) + 1) / count
    ring = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
    return np.column_stack([ring.real, ring.imag, height])
