import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from neofem.geometry.icosphere import icosphere
from neofem.geometry.solid import Solid
from neofem.geometry.surface import Surface

CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
FACES = ConvexHull(CORNERS).simplices  # Wound at random.


@given(st.integers(0, 10_000))
def test_a_box_has_its_exact_distances_volume_and_centre(seed):
    random = np.random.default_rng(seed)
    half, shift = 10 ** random.uniform(-3, -1, 3), random.normal(size=3)
    turn = Rotation.from_quat(random.normal(size=4))
    box = Solid(Surface(turn.apply(CORNERS * half) + shift, FACES))
    points = half * random.uniform(-2, 2, (200, 3))
    beyond = np.abs(points) - half
    exact = np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(max=0)
    np.testing.assert_allclose(box.distance(turn.apply(points) + shift), exact, atol=1e-12)
    assert box.volume == pytest.approx(8 * half.prod())
    np.testing.assert_allclose(box.centre, shift, atol=1e-10)


def test_a_shell_is_hollow_and_rays_aimed_at_its_corners_hit_both_walls():
    points, triangles = icosphere(5)
    walls = np.vstack([triangles, triangles + len(points)])
    shell = Solid(Surface(np.vstack([points, 2 * points]), walls))
    assert shell.contains(np.outer([0, 1.5, 3], [0, 0, 1])).tolist() == [False, True, False]
    assert shell.volume == pytest.approx(7 * icosphere(5).volume())
    first, last = shell.crossed_at(np.zeros(3), points)
    np.testing.assert_allclose([first, last / 2], 1, atol=1e-8)
    assert not np.any(shell.crossed_at(np.array([5.0, 0, 0]), np.array([[1.0, 0, 0]])))
