import matplotlib.pyplot as plt
import numpy as np
import pytest

import neofem as nf
from neofem.geometry.icosphere import sphere_directions
from neofem.validation import cross_validate
from neofem.validation.layers import nested_layers

DIRECTIONS = sphere_directions(2)
SOURCES = np.array([(0, 0, 0), (0.015, 0, 0.02), (-0.01, 0.035, 0.005)])


@pytest.fixture(scope="module")
def newborn():
    return nf.newborn_head(size=0.004)


def test_a_sphere_off_the_origin_is_checked_three_ways(small_sphere):
    shift = np.array([0.1, 0.02, -0.05])
    mesh = small_sphere.tets, small_sphere.labels, small_sphere.tissues
    model = nf.Model(nf.Head(small_sphere.points + shift, *mesh))
    eeg = cross_validate(
        model, nf.Electrodes(0.06 * DIRECTIONS + shift), SOURCES + shift, vertices=300
    )
    assert list(eeg.rdm) == ["FEM vs BEM", "FEM vs exact", "BEM vs exact"]
    assert all(0 < e.max() < 0.04 for e in [*eeg.rdm.values(), *eeg.mag.values()])
    np.testing.assert_allclose(eeg.depths, 0.05 - np.linalg.norm(SOURCES, axis=1), atol=2e-4)
    assert f"| {100 * eeg.rdm['FEM vs exact'][2]:.2f} " in str(eeg)
    figure = eeg.plot()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 100 * eeg.rdm["FEM vs BEM"])
    plt.close(figure)

    coils = nf.Coils(0.08 * DIRECTIONS + shift, (0, 0, 1))
    meg = cross_validate(model, coils, SOURCES + shift, vertices=200)
    assert "no magnetic field: 0." in str(meg)
    assert all(len(e) == 2 and e.max() < 0.03 for e in meg.rdm.values())


def test_fem_and_bem_agree_on_a_three_layer_newborn(newborn):
    merged = {"csf": "brain", "fontanelle": "skull", "suture": "skull"}
    tissues = {label: merged.get(name, name) for label, name in newborn.tissues.items()}
    model = nf.Model(nf.Head(newborn.points, newborn.tets, newborn.labels, tissues))
    cap = nf.standard_cap(newborn, "10-20").pick(["Cz", "C3", "C4", "Fz", "Pz"])
    check = cross_validate(model, cap, vertices=600)
    assert list(check.rdm) == ["FEM vs BEM", "coarser BEM vs BEM"]
    assert check.bem.conductivities.tolist() == [0.33, 0.04, 0.33]
    assert check.rdm["FEM vs BEM"][check.depths >= 0.005].max() < 0.02


def test_layers_follow_the_conductivity(newborn):
    surfaces, sigma = nested_layers(newborn, nf.Conductivity(fontanelle=0.04).per_element(newborn))
    assert sigma == [0.33, 1.8, 0.04, 0.33]
    assert surfaces[0].volume() == pytest.approx(newborn.volume("brain"))
    assert surfaces[-1].volume() == pytest.approx(newborn.volume())


def test_an_open_fontanelle_is_named(newborn):
    with pytest.raises(nf.InputError, match=r"BEM cannot hold.*broken by fontanelle and suture"):
        cross_validate(nf.Model(newborn), nf.standard_cap(newborn, "10-20"))


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        (nf.Conductivity().with_fontanelle((0, 0, 0.054), 0.02), "Gaussian fontanelle"),
        (nf.Conductivity().with_anisotropy(ratio=10), "skull is anisotropic"),
    ],
)
def test_other_things_that_a_bem_cannot_hold(small_sphere, sigma, message):
    with pytest.raises(nf.InputError, match=message):
        cross_validate(nf.Model(small_sphere, sigma), nf.Electrodes(0.06 * DIRECTIONS), SOURCES)
