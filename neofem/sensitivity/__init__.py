"""How much the unknown conductivities matter: sweeps, derivatives and uncertainty."""

from neofem.sensitivity.batches import sweep_heads
from neofem.sensitivity.derivatives import sensitivity_map, sensitivity_norms
from neofem.sensitivity.placement import dipoles_under
from neofem.sensitivity.probes import Zone
from neofem.sensitivity.reduced import ReducedModel
from neofem.sensitivity.sampling import uncertainty
from neofem.sensitivity.sweeps import sweep, sweep_sources

__all__ = [
    "ReducedModel",
    "Zone",
    "dipoles_under",
    "sensitivity_map",
    "sensitivity_norms",
    "sweep",
    "sweep_heads",
    "sweep_sources",
    "uncertainty",
]
