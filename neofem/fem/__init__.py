"""The finite-element forward model."""
