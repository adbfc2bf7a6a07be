"""How much the unknown conductivities matter: sweeps, derivatives and uncertainty."""

from neofem.sensitivity.batches import sweep_heads
from neofem.sensitivity.maps import SensitivityMap, sensitivity_map
from neofem.sensitivity.norms import sensitivity_norms
from neofem.sensitivity.placement import dipoles_under
from neofem.sensitivity.probes import Zone
from neofem.sensitivity.reduced import ReducedModel
from neofem.sensitivity.sampling import uncertainty
from neofem.sensitivity.sweeps import sweep_sources

__all__ = [
    "ReducedModel",
    "SensitivityMap",
    "Zone",
    "dipoles_under",
    "sensitivity_map",
    "sensitivity_norms",
    "sweep_heads",
    "sweep_sources",
    "uncertainty",
]
