"""How much the unknown conductivities matter: sweeps, derivatives and uncertainty."""

from neofem.sensitivity.placement import dipoles_under
from neofem.sensitivity.probes import Zone
from neofem.sensitivity.reduced import ReducedModel
from neofem.sensitivity.sweeps import sweep, sweep_sources

__all__ = ["ReducedModel", "Zone", "dipoles_under", "sweep", "sweep_sources"]
