"""Linear maps of many points, which give equal points exactly equal images.

A matrix product may round a column differently according to its position, and repeated events
would then no longer be recognised.
"""

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.kernels import kernel

_POINTS_IN_CACHE = 512


def principal_axes(covariance: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and rows of eigenvectors, widest first, with signs that rounding cannot flip."""
    variances, columns = np.linalg.eigh(covariance)
    axes = columns.T[::-1]
    # No symmetry makes an axis perpendicular to (sqrt 2, sqrt 3, ...).
    flipped = axes @ np.sqrt(np.arange(2.0, len(axes) + 2)) < 0
    return variances[::-1], np.where(flipped[:, None], -axes, axes)


def project(matrix: Floats, points: Floats, denominator: Floats | None = None) -> Floats:
    """Return `matrix @ points`, divided by `denominator @ points` if that is given.

    `points` has shape (dimensions, count). Where the denominator is 0, so is the result. Zeros in
    the matrix cost no time.
    """
    rows = matrix if denominator is None else np.vstack([matrix, denominator])
    if not points.flags.c_contiguous:  # Copy no more than is read.
        used = rows.any(axis=0)
        rows, points = rows[:, used], points[used]
    image, scratch = np.empty((len(matrix), points.shape[1])), np.ones((2, _POINTS_IN_CACHE))
    _project(np.array(rows, order="C"), np.ascontiguousarray(points), image, *scratch)
    return image


@kernel()
def _project(rows: Floats, points: Floats, image: Floats, total: Floats, scale: Floats) -> None:
    """Into `image`, the first rows of `rows @ points`, over the next row if there is one."""
    kept, size = image.shape
    for low in range(0, size, _POINTS_IN_CACHE):
        count = min(_POINTS_IN_CACHE, size - low)
        for row in range(len(rows) - 1, -1, -1):  # Backwards, to have the denominator first.
            for i in range(count):
                total[i] = 0.0
            for axis in range(len(points)):
                factor = rows[row, axis]
                if factor != 0.0:
                    source = points[axis, low : low + count]
                    for i in range(count):
                        total[i] += factor * source[i]
            if row == kept:
                for i in range(count):
                    scale[i] = 1.0 / total[i] if total[i] != 0.0 else 0.0
            else:
                target = image[row, low : low + count]
                for i in range(count):
                    target[i] = total[i] * scale[i]
