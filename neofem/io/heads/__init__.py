"""Heads in files: meshes, surfaces, label volumes, scans, the atlas and recipes."""
