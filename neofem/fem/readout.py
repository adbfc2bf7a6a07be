"""A sensor as a linear functional of the potential."""

from collections.abc import Callable
from dataclasses import dataclass

from scipy import sparse

from neofem.anatomy.sensors import Sensors
from neofem.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Readout:
    """Readings are weightsᵀ u[dofs], plus the sources' own field for coils.

    sensors : as used, so electrodes lie on the scalp
    weights : (len(dofs), n_sensors), sparse for electrodes
    shunt : what the contacts add to the stiffness, if they have a size
    primary : for coils, maps n positions to the gain (n, 3, n_sensors) of the dipoles alone
    """

    sensors: Sensors
    dofs: Array
    weights: Array | sparse.csr_array
    shunt: sparse.csr_array | None = None
    primary: Callable[[Array], Array] | None = None

    @property
    def is_magnetic(self) -> bool:
        return self.primary is not None

    def referenced(self, readings: Array) -> Array:
        """Bring potentials to the average reference, along the last axis."""
        return readings if self.is_magnetic else readings - readings.mean(axis=-1, keepdims=True)
