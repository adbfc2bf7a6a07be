import numpy as np
import pytest
from scipy.constants import mu_0

import neofem as nf
from neofem.analytic import (
    berg_gain,
    sarvas_gain,
    sphere_gain,
    sphere_injection,
)
from neofem.analytic.closed_forms import homogeneous_sphere_gain
from neofem.geometry.icosphere import sphere_directions

RADII, SIGMA = np.array([0.052, 0.055, 0.0565, 0.058]), np.array([0.33, 1.8, 0.04, 0.33])
TANGENTIAL = SIGMA * [1, 0.5, 10, 1]
DIRECTIONS = sphere_directions(3)
SCALP = RADII[-1] * DIRECTIONS
SOURCES = RADII[0] * np.outer([0, 0.3, 0.9, 0.995], DIRECTIONS[7])


def worst(values, reference):
    return (np.abs(values - reference).max(axis=(0, 2)) / np.abs(reference).max(axis=(0, 2))).max()


@pytest.mark.parametrize("radius", [0, 0.02, 0.052, 0.054, 0.058])
def test_equal_layers_give_the_closed_form_at_any_radius(radius):
    points, sources = radius * DIRECTIONS, SOURCES[0 if radius else 1 :]
    series = sphere_gain(RADII, [0.2] * 4, points, sources)
    assert worst(series, homogeneous_sphere_gain(RADII[-1], 0.2, points, sources)) < 1e-10


def test_one_layer_converges_for_a_source_at_its_surface():
    points = RADII[0] * DIRECTIONS
    exact = homogeneous_sphere_gain(RADII[0], 1, points, SOURCES)
    assert worst(sphere_gain(RADII[:1], [1], points, SOURCES), exact) < 1e-10


@pytest.mark.parametrize("head", ["1", "3"])
def test_series_matches_openmeegs_table(data, head):
    folder = data / "heads" / "openmeeg"
    positions, moments = np.hsplit(np.loadtxt(folder / f"Head{head}/Head{head}.dip"), 2)
    points = np.loadtxt(folder / f"Head{head}/Head{head}.patches", usecols=(-3, -2, -1))
    gain = sphere_gain([0.87, 0.92, 1], [1, 0.0125, 1], points, positions)
    table = np.loadtxt(folder / f"analytic/eeg_head{head}_analytic.txt")
    np.testing.assert_allclose(np.sum(gain * moments, axis=2), table, atol=1e-12, rtol=0)


def test_sarvas_matches_openmeegs_table(data):
    folder = data / "heads" / "openmeeg"
    positions, moments = np.hsplit(np.loadtxt(folder / "Head3/Head3.dip"), 2)
    coils = nf.Coils(*np.hsplit(np.loadtxt(folder / "Head3/Head3.squids", usecols=range(1, 7)), 2))
    table = np.loadtxt(folder / "analytic/meg_analytic.txt")
    field = np.sum(sarvas_gain(coils, positions) * moments, axis=2)
    assert np.abs(field - table).max() < 1e-7 * np.abs(table).max()


def anisotropic(points):
    return sphere_gain(RADII, SIGMA, points, SOURCES[2], tangential=TANGENTIAL)


@pytest.mark.parametrize("layer", range(4))
def test_potential_and_current_are_continuous_and_none_leaves(layer):
    step = 1e-7

    def limits(side):
        u = [anisotropic((RADII[layer] + side * k * step) * DIRECTIONS) for k in range(3)]
        return 2 * u[1] - u[2], side * (4 * u[1] - 3 * u[0] - u[2]) / (2 * step)

    inside, slope = limits(-1)
    if layer == 3:
        assert np.abs(slope).max() < 1e-5 * np.abs(inside).max() / RADII[-1]
    else:
        outside, outer_slope = limits(1)
        assert worst(inside, outside) < 1e-6
        assert worst(SIGMA[layer] * slope, SIGMA[layer + 1] * outer_slope) < 1e-5


@pytest.mark.parametrize("layer", [1, 2])
def test_anisotropic_series_solves_its_equation(layer):
    r, step = RADII[layer - 1 : layer + 1].mean(), 2e-6
    x, y, z = np.eye(3)
    u, up, down = (anisotropic(k * z) for k in (r, r + step, r - step))
    across = (up + down - 2 * u) / step**2 + (up - down) / (r * step)
    ring = [r * np.cos(step / r) * z + r * np.sin(step / r) * side for side in (x, -x, y, -y)]
    along = (anisotropic(ring).sum(axis=0) - 4 * u) / step**2
    assert worst(SIGMA[layer] * across, -TANGENTIAL[layer] * along) < 1e-4


def test_points_just_outside_are_taken_onto_the_sphere():
    assert worst(anisotropic(1.02 * SCALP), anisotropic(SCALP)) < 1e-12


def test_berg_is_close_to_the_series():
    exact = sphere_gain(RADII, SIGMA, SCALP, SOURCES)
    assert worst(berg_gain(RADII, SIGMA, SCALP, SOURCES), exact) < 2e-3


def test_sarvas_is_free_of_curl_and_its_radial_part_is_the_primary_field():
    point, step, source = np.array([0.03, -0.04, 0.05]), 1e-6, SOURCES[2]

    def field(at):
        return sarvas_gain(nf.Coils([at] * 3, np.eye(3)), source)[:, 0]

    slopes = np.array([field(point + step * e) - field(point - step * e) for e in np.eye(3)])
    assert np.abs(slopes - slopes.transpose(1, 0, 2)).max() < 1e-6 * np.abs(slopes).max()
    gap = point - source
    primary = mu_0 / (4 * np.pi) * np.cross(gap, point) / np.linalg.norm(gap) ** 3
    np.testing.assert_allclose(point @ field(point), primary, atol=1e-12 * np.abs(primary).max())


def test_gradiometers_read_a_difference():
    near, far = (
        sarvas_gain(nf.Coils(r * DIRECTIONS, DIRECTIONS), SOURCES[1:]) for r in (0.07, 0.1)
    )
    both = nf.Coils.gradiometers(0.07 * DIRECTIONS, DIRECTIONS, 0.03)
    assert worst(sarvas_gain(both, SOURCES[1:]), near - far) < 1e-12


@pytest.mark.parametrize("layers", [1, 4])
def test_injection_matches_a_resistor_ladder_for_each_degree(layers):
    radii, sigma, along = RADII[-layers:], SIGMA[-layers:], TANGENTIAL[-layers:]
    # The area's factor sin θ absorbs the singularity at either electrode.
    t, w = np.polynomial.legendre.leggauss(400)
    theta, w = np.pi * (t + 1) / 2, np.pi * w / 2
    points = radii[-1] * np.column_stack([np.sin(theta), 0 * theta, np.cos(theta)])
    pole = np.array([0, 0, radii[-1]])
    u = sphere_injection(radii, sigma, points, pole, -pole, tangential=along)[:, 0]
    r = np.unique(np.r_[np.linspace(0, radii[-1], 4001).round(9), radii])
    middle, h = (r[1:] + r[:-1]) / 2, np.diff(r)
    layer = np.searchsorted(radii, middle)
    for n in (1, 3, 9):
        conductance = 0  # Of the ladder of radial resistors and tangential shunts, so far.
        for rung, shunt in zip(sigma[layer] * middle**2 / h, along[layer] * h / 2, strict=True):
            conductance = 1 / (1 / (conductance + n * (n + 1) * shunt) + 1 / rung)
            conductance += n * (n + 1) * shunt
        legendre = np.polynomial.Legendre.basis(n)(np.cos(theta))
        assert np.sum(w * np.sin(theta) * u * legendre) == pytest.approx(
            1 / (np.pi * conductance), rel=1e-5
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sphere_gain(RADII[::-1], SIGMA, SCALP, SOURCES), "inside out"),
        (lambda: sphere_gain(RADII, SIGMA[:3], SCALP, SOURCES), "4 numbers"),
        (lambda: sphere_gain(RADII, -SIGMA, SCALP, SOURCES), "above zero"),
        (lambda: sphere_gain(RADII, SIGMA, 1000 * SCALP, SOURCES), "far outside"),
        (lambda: sphere_gain(RADII, SIGMA, SCALP, 1.1 * SOURCES), "unlike 3"),
        (lambda: sphere_gain(RADII, SIGMA, SCALP, SOURCES, tangential=2 * SIGMA), "isotropic"),
        (lambda: sphere_gain([1], [1], (0, 0, 1), (0, 0, 1 - 1e-9)), "terms"),
        (lambda: sphere_gain(RADII, SIGMA, SOURCES, SOURCES), "on a source"),
        (lambda: berg_gain(RADII, SIGMA, SCALP / 2, SOURCES), "outer sphere only"),
        (lambda: sarvas_gain(nf.Coils(SCALP / 2, DIRECTIONS), SOURCES), "nearer"),
        (lambda: sphere_injection(RADII, SIGMA, SCALP, SCALP[0], SCALP[0]), "another place"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(nf.InputError, match=message):
        call()
