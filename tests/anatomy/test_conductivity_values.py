import numpy as np
import pytest

import neofem as nf


def test_children_follow_their_parent_until_they_are_given():
    sigma = nf.Conductivity(brain=0.4, white=0.2).replace(brain=0.5, fontanelle=0.1)
    assert (sigma.grey, sigma.white, sigma.suture, sigma.csf) == (0.5, 0.2, 0.1, 1.8)


@pytest.mark.parametrize(
    "value", [0, -1, np.nan, np.inf, "0.3", None, [0.1, 0], np.diag([1, 1, -1]), np.tri(3)]
)
def test_bad_values_name_the_tissue(value):
    with pytest.raises(nf.InputError, match="conductivity of skull"):
        nf.Conductivity(skull=value)


def test_an_anisotropic_skull_follows_the_sphere(small_sphere):
    skull = small_sphere.mask("skull")
    tensors = nf.Conductivity().with_anisotropy(ratio=10).per_element(small_sphere)
    values, axes = np.linalg.eigh(tensors[skull])
    centres = small_sphere.points[small_sphere.tets[skull]].mean(axis=1)
    assert np.allclose(values, [0.04, 0.4, 0.4])
    assert np.abs(np.vecdot(axes[:, :, 0], centres) / np.linalg.norm(centres, axis=1)).min() > 0.998
    assert np.allclose(tensors[~skull], 0.33 * np.eye(3))


def test_equality_sees_every_part():
    plain = nf.Conductivity()
    assert plain == nf.Conductivity(skull=0.04)
    assert plain != plain.with_anisotropy(ratio=2)
    assert plain != plain.with_fontanelle((0, 0, 0.05), 0.02)
