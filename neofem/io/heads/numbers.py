"""The long runs of numbers in mesh files, read without a Python loop over them."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from neofem.errors import InputError
from neofem.support.arrays import Array

# A mesh at the limit of its nodes takes about half of this as text.
MAX_MESH_BYTES = 4 * 2**30
Order = Literal["<", ">"] | None


class Numbers:
    """Hands out the numbers in a stretch of a file, and never more than it holds.

    >>> numbers = Numbers(b"2  0.5 7", order=None)
    >>> numbers.take("f8", numbers.one("i4"))
    array([0.5, 7. ])
    """

    def __init__(self, raw: bytes | memoryview, order: Order, whole: bool = False) -> None:
        """`order` is "<" or ">" for binary data and None for text, whose numbers may be `whole`."""
        self.order = order
        if order:
            self.rest = np.frombuffer(raw, np.uint8)
        else:  # NumPy reads a blank text as one number.
            self.rest = np.fromstring(bytes(raw).strip(), int if whole else float, sep=" ")

    def take(self, kind: DTypeLike, count: int) -> Array:
        """Return the next numbers. `kind` is their type in a binary file."""
        step = np.dtype(kind).itemsize if self.order else 1
        if not 0 <= count * step <= len(self.rest):
            raise InputError(
                f"The file claims {count:,} numbers where {len(self.rest) // step:,} are left. It "
                "is cut short or damaged: copy or export it again."
            )
        taken, self.rest = self.rest[: count * step], self.rest[count * step :]
        return taken.view(np.dtype(kind).newbyteorder(self.order)) if self.order else taken

    def one(self, kind: DTypeLike) -> int:
        """Return the next number, which is whole."""
        return int(self.take(kind, 1)[0])

    def take_all(self, kind: DTypeLike) -> Array:
        """Return all that is left."""
        return self.take(kind, len(self.rest) // (np.dtype(kind).itemsize if self.order else 1))

    def finish(self) -> None:
        """Refuse numbers that no count announced, since they would be dropped in silence."""
        if len(self.rest) > (2 if self.order else 0):  # Binary data end with a line break.
            raise ValueError("it holds more numbers than it announces")


def records(values: Array, key: slice, width: Callable[[list[int]], int]) -> Iterator[Array]:
    """Cut records of several lengths into tables of like ones, in order.

    `width` gives a record's length from its first few numbers, those that `key` picks.

    >>> [t.tolist() for t in records(np.array([1, 7, 1, 8, 2, 5, 6]), slice(1), lambda k: k[0] + 1)]
    [[[1, 7], [1, 8]], [[2, 5, 6]]]
    """
    window = 16
    while len(values):
        length = width(values[key].tolist())
        if not key.stop <= length <= len(values):
            raise EOFError("an element is incomplete")
        table = values[: length * min(window, len(values) // length)].reshape(-1, length)
        alike = (table[:, key] == table[0, key]).all(axis=1)
        count = len(table) if alike.all() else int(alike.argmin())
        yield table[:count]
        # Looking only a little past the last run keeps the work linear however the kinds mix.
        values, window = values[count * length :], 4 * count


def rows_of(names: Array, cells: Array) -> Array:
    """Turn the node numbers in cells, which may have gaps and any order, into rows of `names`."""
    order = np.argsort(names, kind="stable")
    names = names[order].astype(np.int64)
    if (np.diff(names) == 0).any():
        raise InputError("Two nodes have the same number. Export the mesh again.")
    gapless = names[-1] - names[0] == len(names) - 1
    places = cells.astype(np.int64) - names[0] if gapless else np.searchsorted(names, cells)
    if not np.array_equal(names.take(places, mode="clip"), cells):
        raise InputError("The elements name nodes that are not listed. Export the mesh again.")
    return order[places]
