"""Triangle surfaces and tetrahedral meshes, with no notion of tissue."""
