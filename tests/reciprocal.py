"""The exact lead field of concentric spheres for sources in any isotropic layer.

By reciprocity it is the gradient, at the source, of the potential of 1 A into each electrode.
"""

import numpy as np
from numpy.polynomial import legendre

_DEGREES = np.arange(1, 301)


def reciprocal_gain(radii, radial, electrodes, positions, tangential=None):
    """Return (n_electrodes, n_sources, 3). An innermost conductivity of 0 makes a cavity."""
    radii, radial = np.array(radii), np.array(radial)
    ratios = np.ones(len(radii)) if tangential is None else np.array(tangential) / radial
    powers = np.sqrt(0.25 + np.outer(ratios, _DEGREES * (_DEGREES + 1))) - 0.5

    def profile(r):
        """Return the potential and σ r ∂u/∂r of each degree, regular at the centre."""
        u = (min(r, radii[0]) / radii[0]) ** powers[0]
        flux = radial[0] * powers[0] * u
        for low, high, sigma, p in zip(radii, radii[1:], radial[1:], powers[1:], strict=False):
            x = np.clip(r, low, high) / low
            rising = ((p + 1) * u + flux / sigma) / (2 * p + 1)
            rising, falling = rising * x**p, (u - rising) * x ** (-p - 1)
            u, flux = rising + falling, sigma * (p * rising - (p + 1) * falling)
        return u, flux

    weights = (2 * _DEGREES + 1) / (4 * np.pi * radii[-1] * profile(radii[-1])[1])
    poles = electrodes / np.linalg.norm(electrodes, axis=1, keepdims=True)

    def potential(point):
        r = np.linalg.norm(point)
        return legendre.legval(poles @ point / r, np.append(0, weights * profile(r)[0]))

    steps = 1e-7 * np.eye(3)
    gain = [[potential(p + step) - potential(p - step) for step in steps] for p in positions]
    return np.transpose(gain, (2, 0, 1)) / 2e-7
