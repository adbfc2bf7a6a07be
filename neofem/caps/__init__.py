"""Electrode names, the standard caps, and fitting a cap to a head."""
