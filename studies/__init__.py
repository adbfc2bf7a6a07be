"""Scripts that reproduce published results. Run one with `python -m studies.NAME`."""
