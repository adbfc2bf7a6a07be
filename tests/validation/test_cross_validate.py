import numpy as np
import pytest
from matplotlib.figure import Figure

import neofem as nf
from neofem.geometry.closed import check_nested
from neofem.geometry.icosphere import icosphere, sphere_directions
from neofem.geometry.simplify import hausdorff
from neofem.geometry.surface import Surface
from neofem.validation import cross_validate
from neofem.validation.layers import nested_layers
from neofem.validation.surfaces import simplified_interfaces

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
    for ax, variable in zip(Figure().subplots(2), ("rdm", "mag"), strict=True):
        assert eeg.plot(ax, variable=variable) is ax
        shown = np.maximum(100 * getattr(eeg, variable)["FEM vs BEM"], 0.01)
        np.testing.assert_allclose(ax.lines[0].get_ydata(), shown)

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


def test_a_size_that_cannot_fit_is_refused_before_simplifying(small_sphere, monkeypatch):
    monkeypatch.setattr("neofem.bem.model.MAX_BYTES", 2**20)
    monkeypatch.delattr("neofem.validation.cross.simplified_interfaces")
    with pytest.raises(nf.InputError, match="vertices would fit"):
        cross_validate(nf.Model(small_sphere), nf.Electrodes(0.06 * DIRECTIONS), SOURCES)


@pytest.mark.parametrize("count", [50, 120, 400])
def test_thin_layers_stay_nested_and_keep_their_volume(newborn, count):
    fine = nested_layers(newborn, nf.Conductivity(fontanelle=0.04).per_element(newborn))[0]
    sensors = np.random.default_rng(count).permutation(fine[-1].points)[:5]
    coarse = simplified_interfaces(fine, sensors, count)
    check_nested(dict(zip("abcd", coarse, strict=True)))
    assert [len(surface.points) for surface in coarse] == [count] * 4
    before, after = (np.diff([0, *(s.volume() for s in each)]) for each in (fine, coarse))
    np.testing.assert_allclose(after, before, rtol=5 / count)


def test_an_interface_that_is_not_star_shaped_is_decimated():
    ball = icosphere(8)
    x, y, z = ball.points.T
    banana = Surface(
        np.column_stack([0.04 * x, 0.008 * y + 0.03 * x**2, 0.008 * z]), ball.triangles
    )
    scalp = Surface(0.07 * ball.points, ball.triangles)
    coarse = simplified_interfaces([banana, scalp], scalp.points[:3], 200)
    check_nested(dict(zip("ab", coarse, strict=True)))
    assert all(len(surface.points) <= 201 for surface in coarse)
    assert hausdorff(banana, coarse[0]) < 0.001 and hausdorff(scalp, coarse[1]) < 0.003
