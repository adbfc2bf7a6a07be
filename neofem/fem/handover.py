"""How much of a source the subtraction method hands over to the harmonic fit.

Subtraction amplifies the mesh's error by the contrast of a jump within an element or two of the
source. The share handed over is smooth in the position and in the conductivities, and a
boundary between equal conductivities adds nothing to it.
"""

import numpy as np
from scipy.spatial import KDTree

from neofem.fem.space import Space
from neofem.support.arrays import Array, smoothstep

# How far a jump is felt, in edges of its triangles.
_REACH = {1: 2.3, 2: 1.5}
# The handover starts and ends at these values of the felt contrast |jump| / σ. A skull's
# stays below 0.9, and subtraction copes with it; that of CSF is about 4.5.
_RAMP = (0.9, 2.2)


class Handover:
    """Sums the squared jumps `strengths` on the `faces` around a source."""

    def __init__(self, space: Space, faces: Array, strengths: Array) -> None:
        surface = space.head._surface_of(faces).compact()
        count = len(surface.points)
        corners = surface.points[surface.triangles]
        sizes = np.sqrt(
            np.mean(np.sum((corners - np.roll(corners, 1, axis=1)) ** 2, axis=2), axis=1)
        )
        masses = strengths * np.linalg.norm(surface.area_vectors(), axis=1) / 3
        mass, weighted_size = (
            np.bincount(surface.triangles.ravel(), values.repeat(3), count)
            for values in (masses, masses * sizes)
        )
        self.tree = KDTree(surface.points)
        self.reach = _REACH[space.order] * weighted_size / mass
        # For a source on a plane, the sum in __call__ then comes to the squared jump.
        self.strengths = mass / (np.pi * self.reach**2 / 4)

    def __call__(self, positions: Array, conductivities: Array) -> Array:
        """Return the share, from 0 to 1, for sources in tissue of these conductivities."""
        pairs = KDTree(positions).sparse_distance_matrix(
            self.tree, self.reach.max(initial=0), output_type="ndarray"
        )
        rest = np.maximum(1 - (pairs["v"] / self.reach[pairs["j"]]) ** 2, 0)
        felt = np.bincount(pairs["i"], self.strengths[pairs["j"]] * rest**3, len(positions))
        return smoothstep((np.sqrt(felt) / conductivities - _RAMP[0]) / np.ptp(_RAMP))
