"""How the conductivities change the signal: derivatives, sweeps and uncertainty."""
