from pathlib import Path

import pytest

import neofem as nf


@pytest.fixture(scope="session")
def tiny():
    """Three spheres of a few hundred nodes."""
    return nf.sphere_head({"brain": 0.050, "skull": 0.054, "scalp": 0.060}, size=0.02)


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parents[1] / "samples"
