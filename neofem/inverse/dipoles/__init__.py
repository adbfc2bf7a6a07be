"""Fitting a few dipoles, and telling how many there are."""
