"""The learned variables: one function of the measured ones, which no event's weights flatter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.progress import progress
from hepcluster.binning.learning.examples import Examples, Points, as_points, keys_of
from hepcluster.binning.learning.folds import Folds
from hepcluster.binning.learning.regressors import Model, trained
from hepcluster.binning.projection import project
from hepcluster.errors import InputError

# Targets are rounded to this, so that the rounding of sums cannot send a training another way.
_GRAIN = 2.0**-12
# Where weights nearly cancel, their predicted sum is no smaller than this share of its mean.
_LEAST_NET_SHARE = 0.1
_POINTS_AT_ONCE = 16384


@dataclass(frozen=True)
class Committee:
    """A model for each fold, trained on the other folds of all categories.

    With several categories, a column for each follows the variables, with 1 for the event's own.
    The sign of the weights is learned too, as a first output, if it varies.
    """

    folds: Folds
    models: Sequence[Model]
    categories: int
    signed: bool
    low: Floats
    high: Floats

    @classmethod
    def trained(cls, samples: Sequence[Examples], model: Any, count: int, seed: int) -> Self:
        """`samples` has the examples of each category."""
        order = np.argsort(np.concatenate([sample.keys for sample in samples]), kind="stable")
        points = np.hstack([sample.points for sample in samples])[:, order]
        category = np.repeat(np.arange(len(samples)), [len(s.keys) for s in samples])[order]
        values = np.hstack([sample.values for sample in samples]).T[order]
        values = np.round(values / _GRAIN) * _GRAIN
        signed = bool((values[:, 0] != 1).any())
        targets = values if signed else values[:, 1:]
        weights = _rounded(np.concatenate([_training_weights(sample) for sample in samples])[order])
        folds, features = Folds.over(points, count, seed), _features(points, category, len(samples))
        fold_of, models = folds(points), []
        seeds = np.random.SeedSequence(seed).generate_state(count).tolist()
        with progress("Learning the variables", count) as advance:
            for fold, own_seed in enumerate(seeds):
                rest = fold_of != fold
                models.append(
                    trained(model, features[rest], targets[rest], weights[rest], own_seed)
                )
                advance(1)
        committee = cls(folds, models, len(samples), signed, targets.min(0), targets.max(0))
        if signed:
            net = max(np.average(values[:, 0], weights=weights), _GRAIN)
            committee.low[0], committee.high[0] = _LEAST_NET_SHARE * net, 1.0
        return committee

    def __call__(self, points: Points, category: int) -> Floats:
        """The targets' sums over the weights' sum near each point, as (targets, points)."""
        fold_of, outputs = self.folds(points), np.empty((points.shape[1], len(self.low)))
        for fold, model in enumerate(self.models):
            own = np.flatnonzero(fold_of == fold)
            for start in range(0, len(own), _POINTS_AT_ONCE):
                rows = own[start : start + _POINTS_AT_ONCE]
                outputs[rows] = model(_features(points[:, rows], category, self.categories))
        if lost := np.isnan(outputs).any(axis=1).sum():
            raise InputError(
                f"The model of hc.Learned predicts NaN for {lost:,} events. Choose one that gives "
                "a number for any values of the variables."
            )
        outputs = np.clip(outputs, self.low, self.high).T
        return np.asarray(outputs[1:] / outputs[0] if self.signed else outputs)


@dataclass(frozen=True)
class LearnedVariables:
    """The coordinates of one category's events: `axes` times the committee's predictions.

    A model cannot know a discrete point that its training has left out. So those at which events
    pile up, with the keys `piles`, take their own mean `at_piles`. Each must get its own cell.
    """

    committee: Committee
    category: int
    piles: Ints
    at_piles: Floats
    axes: Floats

    @classmethod
    def of(cls, committee: Committee, category: int, sample: Examples) -> Self:
        piles = sample.where(sample.is_pile)
        net = np.maximum(piles.values[0], committee.low[0] if committee.signed else 1.0)
        means = piles.values[1:] / net
        return cls(committee, category, piles.keys, means, np.eye(len(means)))

    def along(self, axes: Floats) -> Self:
        return replace(self, axes=axes @ self.axes)

    def __call__(self, variables: Floats) -> Floats:
        points = as_points(variables)
        predicted = self.committee(points, self.category)
        if len(self.piles):
            keys = keys_of(points)
            piled = np.isin(keys, self.piles)
            predicted[:, piled] = self.at_piles[:, self.piles.searchsorted(keys[piled])]
        return project(self.axes, predicted)


def _features(points: Points, category: int | Ints, categories: int) -> Floats:
    features = points.T.astype(np.float64)
    if categories == 1:
        return features
    own = np.broadcast_to(category, len(features))
    return np.hstack([features, own[:, None] == np.arange(categories)])


def _training_weights(sample: Examples) -> Floats:
    """A category counts by its effective number of simulated events, not by its luminosity.

    A pile needs no model, so it counts as one event and does not bend that of its neighbours.
    """
    sizes = sample.sizes / np.where(sample.is_pile, sample.entries, 1.0)
    return np.asarray(sizes * sizes.sum() / (sizes @ sizes))


def _rounded(weights: Floats) -> Floats:
    mantissa, exponent = np.frexp(weights)
    return np.asarray(np.ldexp(np.round(mantissa / _GRAIN) * _GRAIN, exponent))
