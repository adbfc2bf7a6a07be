import numpy as np
import pytest
from scipy import stats

import neofem as nf
from neofem.sensitivity import uncertainty


def test_a_uniform_head_gives_the_closed_form():
    """There the potential is proportional to 1/σ."""
    head = nf.sphere_head({"brain": 0.05}, size=0.015)
    cap, dipole = nf.Electrodes(0.05 * np.eye(3)), nf.Dipoles((0, 0, 0.01), (0, 0, 1e-8))
    table = uncertainty(nf.Model(head), dipole, cap, level=0.9, brain=(0.2, 0.4)).isel(channel=2)
    found = [table[name] / (0.33 * table.nominal) for name in ("lower", "median", "upper", "mean")]
    np.testing.assert_allclose(found, [1 / 0.39, 1 / 0.3, 1 / 0.21, np.log(2) / 0.2], rtol=1e-3)
    assert table.total_order.item() == pytest.approx(1, abs=0.01)
    assert table.rdm.max() < 1e-5


def test_indices_and_moments_against_quadrature(model, dipole, cap):
    fontanelle = stats.loguniform(0.003, 0.5)
    table = uncertainty(model, dipole, cap, samples=4096, skull=(0.01, 0.07), fontanelle=fontanelle)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    nodes, weights = (nodes + 1) / 2, weights / 2
    grid = nf.sweep(
        model, dipole, cap, skull=0.01 + 0.06 * nodes, fontanelle=fontanelle.ppf(nodes)
    ).potential.values
    mean = np.einsum("i,j,ijc->c", weights, weights, grid)
    variance = np.einsum("i,j,ijc->c", weights, weights, (grid - mean) ** 2)
    alone = np.array([weights @ np.tensordot(weights, grid - mean, (0, k)) ** 2 for k in (1, 0)])
    np.testing.assert_allclose(table["mean"], mean, atol=1e-3 * np.abs(mean).max())
    np.testing.assert_allclose(table["std"], np.sqrt(variance), rtol=5e-3)
    np.testing.assert_allclose(table.first_order, alone / variance, atol=0.01)
    np.testing.assert_allclose(table.total_order, 1 - alone[::-1] / variance, atol=0.01)
    overall = alone.sum(axis=1) / variance.sum()
    np.testing.assert_allclose(table.overall_first_order, overall, atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "at least one tissue"),
        ({"skull": (0.07, 0.01)}, r"range \(low, high\)"),
        ({"skull": 0.04}, r"range \(low, high\)"),
        ({"skull": (0.04, 0.04)}, "does not vary"),
        ({"skull": stats.norm(0.04, 0.03)}, "stays above zero"),
        ({"skull": (0.01, 0.07), "level": 95}, "fraction below 1"),
        ({"skull": (0.01, 0.07), "samples": 1000}, "power of two"),
        ({"skull": (0.01, 0.07), "samples": 2**30}, "past the limit"),
    ],
)
def test_bad_uncertainties(model, dipole, cap, arguments, message):
    with pytest.raises(nf.InputError, match=message):
        uncertainty(model, dipole, cap, **arguments)
