"""MATLAB files: finding things in them, and writing FieldTrip's structures."""
