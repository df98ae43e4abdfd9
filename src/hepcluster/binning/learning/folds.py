"""Which model places a point. It follows from the point alone, in data and simulation alike."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster.binning.learning.examples import Points, hashed

# With this many boxes, one that is held out is too small for a model to miss it.
_BOXES, _FEWEST_POINTS_PER_BOX = 4096, 4
_MOST_POINTS = 65536


@dataclass(frozen=True)
class Folds:
    """The space is cut into boxes, which are dealt out to the folds at random.

    A hash of the values themselves would send an event to another fold at the slightest shift, as
    in a sample with a varied energy scale: to a model that has been trained on that very event.
    """

    edges: tuple[Floats, ...]
    count: int
    seed: int

    @classmethod
    def over(cls, points: Points, count: int, seed: int) -> Self:
        """As few cuts as give enough occupied boxes, added to each variable in turn."""
        points = points[:, :: points.shape[1] // _MOST_POINTS + 1]
        wanted = min(_BOXES, points.shape[1] // _FEWEST_POINTS_PER_BOX)
        values = [np.unique(row).astype(np.float64) for row in points]
        folds, pieces = cls((np.empty(0),) * len(points), count, seed), 1
        while pieces < max(map(len, values)):
            pieces += max(pieces // 2, 1)
            for axis, own in enumerate(values):
                edges = (*folds.edges[:axis], _edges(own, pieces), *folds.edges[axis + 1 :])
                folds = cls(edges, count, seed)
                if len(np.unique(folds._boxes(points))) >= max(wanted, 8 * count):
                    return folds
        return folds

    def __call__(self, points: Points) -> Ints:
        return self._boxes(points) % self.count

    def _boxes(self, points: Points) -> Ints:
        pairs = zip(self.edges, points, strict=True)
        return hashed(np.array([edges.searchsorted(row) for edges, row in pairs]), self.seed)


def _edges(values: Floats, pieces: int) -> Floats:
    """Halfway between distinct values, so that no discrete value lies on an edge."""
    above = np.unique(np.arange(1, pieces) * len(values) // pieces)
    above = above[above > 0]
    return (values[above - 1] + values[above]) / 2
