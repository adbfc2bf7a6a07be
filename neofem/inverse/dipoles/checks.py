"""What a dipole fit refuses, before any solve."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from neofem.errors import InputError, expect, some, unknown
from neofem.fem.model import Model
from neofem.inverse.channels import Channels
from neofem.inverse.dipoles import uncertainty
from neofem.inverse.montage import as_sensors
from neofem.inverse.recording import as_recording

METHODS = ("least-squares", "kohn-vogelius")
MOTIONS = ("moving", "rotating", "fixed")
MAX_DIPOLES = 10
MAX_MOVING_VALUES = 10_000_000


def checked_channels(
    model: Model,
    cap: Any,
    data: Any,
    n: int,
    method: str,
    motion: str,
    noise: Any,
    bads: Iterable[str],
    tissue: str | None = None,
) -> Channels:
    """Return the channels of data that n dipoles can be fitted to."""
    expect(model, Model, "model", "Use Model(head).")
    if not isinstance(n, Integral) or isinstance(n, bool) or n < 1:
        raise InputError(f"n must be a whole number of dipoles, 1 or more, not {n!r}.")
    for name, value, allowed in (("method", method, METHODS), ("motion", motion, MOTIONS)):
        if value not in allowed:
            raise unknown(name, value, allowed)
    sensors = as_sensors(cap)
    channels = Channels(sensors, as_recording(sensors, data, bads, noise))
    if method == "kohn-vogelius" and channels.is_magnetic.any():
        raise InputError("Kohn–Vogelius imposes potentials, so MEG needs method='least-squares'.")
    channels.check_units()
    values, flat = channels.recording.values, channels.flat_samples()
    if flat.all():
        raise InputError("data is flat: all channels are equal, so there is no source to find.")
    if motion == "moving" and flat.any():
        raise InputError(
            f"data is flat at sample {some(np.flatnonzero(flat))}, where no source can be found. "
            "Crop the window, or hold the positions with motion='rotating'."
        )
    times = 1 if motion == "moving" else values.shape[1]
    if times > 1:  # Samples that repeat a pattern tell nothing new.
        times = int(np.linalg.matrix_rank(channels.whiten(values.T), rtol=1e-7))
    needed = uncertainty.unknowns(n, motion, times) + (tissue is not None)
    if needed > channels.rank * times:
        raise InputError(
            f"{n} dipole(s) have {needed} unknowns, more than the {channels.rank} independent "
            f"channels{f' at {times} times' if times > 1 else ''} can determine. Fit fewer "
            "dipoles, or use more channels."
        )
    if n > MAX_DIPOLES:
        raise InputError(f"n={n} is past the limit of {MAX_DIPOLES} dipoles. Use image_sources.")
    if motion == "moving" and n * values.size > MAX_MOVING_VALUES:
        raise InputError(
            f"Moving dipoles on these channels are limited to "
            f"{MAX_MOVING_VALUES // (n * len(values)):,} samples. Fit the window in parts."
        )
    return channels
