"""Heads, conductivities, sensors, sources and lead fields: plain data and its checks."""
