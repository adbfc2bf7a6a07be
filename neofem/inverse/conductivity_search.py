"""Finding the conductivities that fit best, with few full solves.

With an unknown current the misfit often has two minima in the skull's value, so one descent from
the start is not enough. The projected model is cheap, and is searched from many starts.
"""

from functools import lru_cache

import numpy as np
from scipy import optimize

from neofem.errors import ConvergenceError
from neofem.inverse.conductivity_data import check_scale
from neofem.inverse.conductivity_forward import Injections, Misfit, Resistances
from neofem.support.arrays import Array
from neofem.support.progress import progress

# In log σ: the search's reach from the start, and the step below which a fit has settled.
REACH = np.log(300)
_SETTLED = 2e-3
_DECADE = np.log(10)
_MOST_ROUNDS = 20
# Voltages are never taken to be truer than this share of their size, whatever their scatter.
PRECISION = 1e-5


def search(resistances: Resistances, data: Injections, count: int) -> list[Array]:
    """Return the minima over the first `count` of x, the best one first."""
    axes = np.eye(len(resistances.tissues))[:count]
    x = np.zeros(axes.shape[1])
    resistances.solve_at(x)
    check_scale(data, resistances(x, data.patterns)[0])
    # The worst conductor shapes the fields most, so they are sampled along its value.
    for step in (-_DECADE, _DECADE):
        resistances.solve_at(step * axes[resistances.levels[:count].argmin()])
    starts = [x, *(step * _DECADE * axis for axis in axes for step in (-1.5, -0.7, 0.7, 1.5))]
    minima = _minima(resistances, data, starts, count)
    for _ in progress(range(_MOST_ROUNDS), "Estimating conductivities"):
        resistances.solve_at(x := minima[0])
        minima = _minima(resistances, data, minima, count)
        if np.abs(minima[0] - x).max() < _SETTLED:
            return minima
    raise ConvergenceError(
        f"The conductivities had not settled after {_MOST_ROUNDS} rounds. Estimate fewer tissues, "
        "or start the model nearer to the answer."
    )


def _minima(
    resistances: Resistances, data: Injections, starts: list[Array], count: int
) -> list[Array]:
    scale, fixed = data.norm, len(resistances.tissues) - count
    # A very weak pull to the start holds still whatever the data cannot see.
    pull = 0.1 * PRECISION * np.eye(count)

    @lru_cache(maxsize=1)
    def misfit(*free: float) -> Misfit:
        return data.misfit(resistances, np.pad(free, (0, fixed)))

    fits = [
        optimize.least_squares(
            lambda free: np.r_[misfit(*free).residuals / scale, pull @ free],
            start[:count],
            lambda free: np.r_[misfit(*free).slopes[:, :count] / scale, pull],
            bounds=(-REACH, REACH),
            ftol=1e-10,
            xtol=1e-7,
            gtol=None,
        )
        for start in starts
    ]
    distinct: list[Array] = []
    for fit in sorted(fits, key=lambda fit: fit.cost):
        if all(np.abs(fit.x - other[:count]).max() > 0.05 for other in distinct):
            distinct.append(np.pad(fit.x, (0, fixed)))
    return distinct
