"""From measurements back to sources and conductivities."""
