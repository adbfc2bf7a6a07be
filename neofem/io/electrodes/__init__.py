"""Electrodes in files."""
