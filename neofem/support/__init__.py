"""Plumbing with no physics in it: arrays, files, threads, compilation, progress."""
