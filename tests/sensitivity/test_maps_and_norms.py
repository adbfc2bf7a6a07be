import meshio
import numpy as np
import pytest

import neofem as nf
from neofem.sensitivity import Zone, dipoles_under, sensitivity_map, sensitivity_norms


def test_dipoles_under_a_site_of_a_sphere(small_sphere):
    site = np.array([0.036, 0, 0.048])
    dipoles = dipoles_under(small_sphere, site, [0.005, 0.02], [0, np.pi / 2], strength=2e-8)
    np.testing.assert_allclose(dipoles.positions, np.outer([45, 30], site / 60), atol=2e-4)
    np.testing.assert_allclose(dipoles.moments / 2e-8, [site / 0.06, (0, 1, 0)], atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"depth": 5}, "Give metres"),
        ({"depth": 0}, "above 0"),
        ({"angle": 90}, "degrees"),
        ({"depth": [0.01, 0.02], "angle": [0, 1, 2]}, "same length"),
        ({"site": "anterior_fontanel"}, "Did you mean 'anterior_fontanelle'"),
        ({"site": (0, 20, 50)}, "in metres"),
    ],
)
def test_bad_placements(head, arguments, message):
    with pytest.raises(nf.InputError, match=message):
        dipoles_under(head, **arguments)


@pytest.mark.parametrize("where", ["cap", "coils", "zone"])
def test_norms_against_differences_of_a_sweep(head, model, cap, coils, where):
    sensors = {"cap": cap, "coils": coils, "zone": Zone(within=0.05)}[where]
    dipoles = dipoles_under(head, depth=[0.005, 0.03], angle=1.0)
    norms = sensitivity_norms(model, dipoles, sensors, direction="skull")
    np.testing.assert_allclose(norms.depth, [0.005, 0.03])
    table = nf.sweep(model, dipoles[1], sensors, skull=[0.0399, 0.04, 0.0401])
    low, own, high = table["field" if where == "coils" else "potential"].values

    def size(values):
        return np.sqrt(np.average(values**2, weights=table.get("area")))

    assert norms.norm[1] == pytest.approx(size(high - low) / 2e-4, rel=1e-3, abs=0)
    assert norms.relative[1] == pytest.approx(size(high - low) / 2e-4 / size(own), rel=1e-3)


@pytest.mark.parametrize(
    ("where", "depth"), [("points", 0.004), ("contacts", 0.03), ("coils", 0.004), ("coils", 0.03)]
)
def test_a_map_predicts_any_change_of_the_skull(fine, cap, coils, where, depth):
    head, model = fine, nf.Model(fine)
    sensors = {"points": cap, "contacts": cap.with_contacts(0.012, 50), "coils": coils}[where]
    dipole = dipoles_under(head, depth=depth, angle=0.8)
    layer = head.mask("skull", "fontanelle", "suture")
    change = layer * np.random.default_rng(0).uniform(0, 1, len(head.tets))
    expected = model.sensitivity(dipole, change).at(sensors)
    first, second = np.argsort(expected)[[-1, 0]]
    single = sensitivity_map(model, dipole, sensors, sensors.names[first])
    pair = sensitivity_map(model, dipole, sensors, (sensors.names[first], sensors.names[second]))
    # The model integrates a coil's field by a rule of its own, and this mesh is coarse.
    rel = 1e-2 if where == "coils" else 1e-3
    assert not single.values[~layer].any()
    assert single.values @ change == pytest.approx(expected[first], rel=rel, abs=0)
    assert pair.values @ change == pytest.approx(np.ptp(expected), rel=rel, abs=0)


def test_a_map_is_saved_for_paraview(model, dipole, cap, tmp_path):
    found = sensitivity_map(model, dipole, cap, ("Fz", "Cz"))
    assert repr(found).startswith("<SensitivityMap of Fz-Cz")
    found.save(tmp_path / "map.vtu")
    saved = meshio.read(tmp_path / "map.vtu").cell_data["sensitivity"][0]
    np.testing.assert_array_equal(saved, found.values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channel": "Fx"}, "Unknown channel"),
        ({"channel": ("Fz", "Fz")}, "or two"),
        ({"channel": "Fz", "tissues": "brain"}, "outside the brain"),
    ],
)
def test_bad_maps(model, dipole, cap, arguments, message):
    with pytest.raises(nf.InputError, match=message):
        sensitivity_map(model, dipole, cap, **arguments)
