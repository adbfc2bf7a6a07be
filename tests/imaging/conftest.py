import pytest

import neofem as nf
from neofem.analytic import sphere_gain
from neofem.inverse import source_cortex


@pytest.fixture(scope="session")
def exact_lead(small_sphere):
    """Return a function that gives the series solution's lead field for a cortex."""

    def compute(cortex, system="10-10"):
        cap = nf.standard_cap(small_sphere, system)
        layers = [0.05, 0.054, 0.06], [0.33, 0.04, 0.33]
        gain = sphere_gain(*layers, cap.positions, cortex.positions)
        return nf.LeadField(gain - gain.mean(axis=0), cap, cortex.positions)

    return compute


@pytest.fixture(scope="session")
def cortex(small_sphere):
    return source_cortex(small_sphere, 0.005, depth=0.003)
