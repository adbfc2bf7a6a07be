"""Views of the Gâteaux derivative: its size for each source, and where in the head it arises."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from neofem.anatomy.sensors import Coils, Electrodes, Sensors
from neofem.anatomy.sources import Dipoles
from neofem.anatomy.tissues import SKULL_LAYER
from neofem.errors import InputError, expect, some, unknown
from neofem.fem import elements
from neofem.fem.model import Direction, Model
from neofem.fem.problem import FIELD_TOLERANCE
from neofem.fem.source_term import free_gradient, free_potential
from neofem.sensitivity.probes import Probe, Where
from neofem.sensitivity.tables import new_table, variable
from neofem.support.arrays import Array
from neofem.support.progress import progress
from neofem.support.threads import in_threads, slices

# The degrees that integrate ∇ũ in elements far from a source, and within a few of their sizes.
_FAR_DEGREE, _NEAR_DEGREE, _NEAR = 4, 8, 4.0


def sensitivity_norms(
    model: Model, dipoles: Dipoles, sensors: Where = None, *, direction: Direction
) -> xr.Dataset:
    """Compute the size of `model.sensitivity` for each dipole on its own, against its depth.

    Parameters
    ----------
    model : Model
    dipoles : Dipoles
        For example `dipoles_under(head, depth=[...])`.
    sensors : Electrodes, Coils or Zone, optional
        By default the whole scalp.
    direction : str, mapping of str to float, or array of shape (n_tets,)
        As in `Model.sensitivity`.

    Returns
    -------
    xarray.Dataset
        Along `source`, with the coordinate `depth`, the distance from the brain's surface.
        `norm` is the derivative's root mean square, in V or T per S/m. On the scalp that is its
        L² norm over the root of the area. `relative` is `norm` over that of the signal, per S/m.
    """
    expect(model, Model, "model", "Use Model(head).")
    expect(dipoles, Dipoles, "dipoles", "Use Dipoles(positions, moments).")
    if len(silent := np.flatnonzero(~dipoles.moments.any(axis=1))):
        raise InputError(f"Dipoles {some(silent)} have no moment. Give each one.")
    probe, head = Probe.on(model, sensors), model.head
    if probe.sensors is None:
        fields = (
            (model.sensitivity(dipoles[row], direction), model.solve(dipoles[row]))
            for row in progress(range(len(dipoles)), "Differentiating")
        )
        norm, signal = np.array([[probe.norm(probe.read(f)) for f in pair] for pair in fields]).T
    else:
        gains = (
            model.leadfield_sensitivity(probe.sensors, dipoles.positions, direction),
            model.leadfield(probe.sensors, dipoles.positions).gain,
        )
        norm, signal = (probe.norm(np.vecdot(gain, dipoles.moments).T) for gain in gains)
    closest = head._surface_of(head._boundary(head._brain)).project(dipoles.positions)[0]
    depth = np.linalg.norm(closest - dipoles.positions, axis=1)
    variables = {
        "norm": variable("source", norm, "sensitivity", f"{probe.unit}/(S/m)"),
        "relative": variable("source", norm / signal, "relative sensitivity", "1/(S/m)"),
    }
    coords = {"depth": variable("source", depth, "depth below the brain's surface", "m")}
    name = direction if isinstance(direction, str) else "custom"
    return new_table(variables, coords, model, dipoles, direction=name)


def sensitivity_map(
    model: Model,
    dipoles: Dipoles,
    sensors: Sensors,
    channel: str | tuple[str, str],
    *,
    tissues: str | Sequence[str] = SKULL_LAYER,
) -> Array:
    """Compute how one channel depends on the conductivity of each element, with two solves.

    By reciprocity that is −∫ ∇u·∇t over the element, where t is the potential that the channel
    would cause if it were driven with a unit current.

    Parameters
    ----------
    model : Model
    dipoles : Dipoles
    sensors : Electrodes or Coils
    channel : str or (str, str)
        One channel, in average reference if it is an electrode, or the difference of two.
    tissues : str or sequence of str
        Where to compute it, outside the brain. By default the skull, fontanelles and sutures.

    Returns
    -------
    array, shape (n_tets,)
        In V or T per S/m, and zero outside `tissues`. Its dot product with a change of σ is the
        change of the channel. `plot_sensitivity_map` draws it.
    """
    expect(model, Model, "model", "Use Model(head).")
    expect(dipoles, Dipoles, "dipoles", "Use Dipoles(positions, moments).")
    problem, head, space = model._problem, model.head, model._problem.space
    tissues = [tissues] if isinstance(tissues, str) else list(tissues)
    cells = np.flatnonzero(head.mask(*tissues))
    if len(cells) == 0 or head._brain[cells].any():
        raise InputError(
            f"tissues must lie outside the brain and in this head ({head._tissue_list}), unlike "
            f"{some(tissues)}. For the brain use model.sensitivity(dipoles, direction)."
        )
    mix = _mix(sensors, channel)
    if isinstance(sensors, Coils):  # Unlike contacts, the other coils have no effect.
        sensors, mix = sensors._take(np.flatnonzero(mix)), mix[mix != 0]
    readout, sites = problem.readout(sensors), problem.source.locate(dipoles.positions)
    free = sites.positions, sites.subtracted[:, None] * dipoles.moments
    loads = np.zeros((len(space), 2))
    loads[:, 0] = problem.source.load(sites, dipoles.moments)
    if readout.shunt is not None:
        loads[:, 0] -= readout.shunt @ free_potential(space.points, *free)
    loads[readout.dofs, 1] = readout.weights @ readout.referenced(mix)
    w, t = problem.solver_for(readout).solve(loads, FIELD_TOLERANCE).T

    def integrate(piece: tuple[Array, int]) -> None:
        some_cells, degree = piece
        nodes, total = space.cells[some_cells], np.zeros(len(some_cells))
        for where, weight in zip(*elements.rule(elements.TETRAHEDRON[1], degree), strict=True):
            shapes, slopes, jacobians = space.shapes(some_cells, where)
            points = np.einsum("nk,nkd->nd", shapes, space.points[nodes])
            field = np.einsum("nk,nkd->nd", w[nodes], slopes) + free_gradient(points, *free)
            lead = np.einsum("nk,nkd->nd", t[nodes], slopes)
            if readout.primary is not None:  # A coil also sees the element's own current.
                lead += readout.primary(points) @ mix
            total -= weight * np.linalg.det(jacobians) * np.vecdot(field, lead)
        values[some_cells] = total

    values = np.zeros(len(head.tets))
    gaps = KDTree(sites.positions).query(head._centroids[cells])[0]
    near = gaps < _NEAR * np.ptp(head.points[head.tets[cells]], axis=1).max(axis=1)
    groups = ((cells[near], _NEAR_DEGREE), (cells[~near], _FAR_DEGREE))
    pieces = [
        (group[part], degree) for group, degree in groups for part in slices(len(group), 10_000)
    ]
    in_threads(integrate, pieces, "Mapping")
    return values


def _mix(sensors: Sensors, channel: str | tuple[str, str]) -> Array:
    """Return the weight of each sensor in a channel."""
    if not isinstance(sensors, Electrodes | Coils):
        raise InputError(f"sensors must be Electrodes or Coils, not {type(sensors).__name__}.")
    names = list(channel) if isinstance(channel, tuple | list) else [channel]
    if len(names) not in (1, 2) or len(set(names)) < len(names):
        raise InputError(f'channel must be a name, or two as in ("C3", "Cz"), not {channel!r}.')
    mix = np.zeros(len(sensors))
    for name, sign in zip(names, (1, -1), strict=False):
        if name not in sensors.names:
            raise unknown("channel", name, sensors.names)
        mix[sensors.names.index(name)] = sign
    return mix
