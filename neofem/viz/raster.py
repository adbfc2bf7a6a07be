"""Finding the triangle that each pixel sees, so that surfaces are drawn without OpenGL."""

import numpy as np

from neofem.support.arrays import Array


class Raster:
    """A depth buffer of triangles whose points, (n, 3), are given as across, up and nearness.

    Attributes
    ----------
    x, y : array
        The centres of the columns and rows.
    seen : array of bool, shape (rows, columns)
        The pixels that some triangle covers.
    """

    def __init__(self, points: Array, triangles: Array, count: int = 640) -> None:
        low, high = points[triangles, :2].min(axis=(0, 1)), points[triangles, :2].max(axis=(0, 1))
        self.step = (high - low).max() / count
        self.origin = low - 1.5 * self.step
        columns, rows = ((high - low) / self.step).astype(int) + 4
        self.x = self.origin[0] + self.step * np.arange(columns)
        self.y = self.origin[1] + self.step * np.arange(rows)

        corners = (points[triangles, :2] - self.origin) / self.step
        a, b = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
        area = a[0] * b[1] - a[1] * b[0]
        first = np.ceil(corners.min(axis=1)).astype(int)
        box = np.floor(corners.max(axis=1)).astype(int) + 1 - first
        sizes = box.prod(axis=1) * (np.abs(area) > 1e-9)
        owner = np.repeat(np.arange(len(triangles)), sizes)
        j, i = np.divmod(np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner], box[owner, 0])
        i, j = i + first[owner, 0], j + first[owner, 1]
        dx, dy = i - corners[owner, 0, 0], j - corners[owner, 0, 1]
        u = (dx * b[1, owner] - dy * b[0, owner]) / area[owner]
        v = (dy * a[0, owner] - dx * a[1, owner]) / area[owner]
        inside = (u >= -1e-9) & (v >= -1e-9) & (u + v <= 1 + 1e-9)
        weights = np.column_stack([1 - u - v, u, v])[inside]
        nodes, pixel = triangles[owner[inside]], (j * columns + i)[inside]

        nearness = np.vecdot(weights, points[nodes, 2])
        order = np.lexsort((-nearness, pixel))
        front = order[np.diff(pixel[order], prepend=-1) > 0]
        self._nodes, self._weights = nodes[front], weights[front]
        self.seen = np.bincount(pixel[front], minlength=rows * columns).reshape(rows, -1) > 0
        self._nearness = self.image(points[:, 2])

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The edges of the image, for `imshow` with its origin below."""
        half = self.step / 2
        return self.x[0] - half, self.x[-1] + half, self.y[0] - half, self.y[-1] + half

    def image(self, values: Array) -> Array:
        """Interpolate values at the points, (n, …), over the pixels; NaN where nothing is seen."""
        image = np.full(self.seen.shape + values.shape[1:], np.nan)
        image[self.seen] = np.einsum("pk,pk...->p...", self._weights, values[self._nodes])
        return image

    def shows(self, points: Array, slack: float) -> Array:
        """Tell which of (n, 3) points lie no more than `slack` behind the surface."""
        i, j = np.rint((points[:, :2] - self.origin) / self.step).astype(int).T
        front = self._nearness[j.clip(0, len(self.y) - 1), i.clip(0, len(self.x) - 1)]
        return ~(front > points[:, 2] + slack)
