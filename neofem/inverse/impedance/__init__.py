"""Conductivities from the voltages of injected currents."""
