"""The default model: a small neural network that needs no tuning."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.checks import import_extra

DESCRIPTION = "default neural network"

_LAYERS, _BATCH, _LEARNING_RATE, _DECAY = (64, 64, 64), 256, 3e-3, 1e-2
# Training runs in rounds of this many events. One event in `_HELD_BACK` judges them.
_ROUND, _HELD_BACK, _MOST_JUDGES = 8192, 8, 16384
# It ends when the best round lies this far back, in rounds and as a share of all so far.
_PATIENCE, _PATIENT_SHARE = 10, 0.3
_MOST_EPOCHS, _LEAST_GAIN = 100, 1e-4
# The parameters are averaged over about this last share of the rounds.
_AVERAGED_SHARE = 0.15
_KNOTS = 65


@dataclass(frozen=True)
class Network:
    """scikit-learn's perceptron on inputs that are made Gaussian, so units and tails do no harm.

    Averaging its parameters along the training takes out the noise of the last steps.
    """

    knots: tuple[tuple[Floats, Floats], ...]
    layers: tuple[tuple[Floats, Floats], ...]

    @classmethod
    def trained(cls, features: Floats, targets: Floats, weights: Floats, seed: int) -> Self:
        """`features` and `targets` have a row for each event, in random order."""
        knots = tuple(map(_gaussian_knots, features.T))
        x, y, w = (
            array.astype(np.float32) for array in (_mapped(features, knots), targets, weights)
        )
        judges = min(len(x) // _HELD_BACK, _MOST_JUDGES)
        perceptron = import_extra("sklearn.neural_network", "learn", "hc.Learned").MLPRegressor(
            hidden_layer_sizes=_LAYERS,
            alpha=_DECAY,
            learning_rate_init=_LEARNING_RATE,
            batch_size=min(_BATCH, len(x) - judges),
            shuffle=False,
            random_state=seed,
        )

        def loss(layers: Any) -> float:
            return float(w[:judges] @ np.square(_run(layers, x[:judges]) - y[:judges]).sum(axis=1))

        # A network has to do better than the mean.
        best: Any = [(np.zeros((x.shape[1], y.shape[1])), np.average(y, axis=0, weights=w))]
        least, best_round, average = loss(best), 0, list[Any]()
        for number, rows in enumerate(_rounds(judges, len(x), seed), 1):
            _step(perceptron, x[rows], y[rows] if y.shape[1] > 1 else y[rows, 0], w[rows])
            latest = [*perceptron.coefs_, *perceptron.intercepts_]
            share = min(1.0, 1 / (_AVERAGED_SHARE * number + 1))
            pairs = zip(average or latest, latest, strict=True)
            average = [old + share * (new - old) for old, new in pairs]
            layers = list(
                zip(average[: len(_LAYERS) + 1], average[len(_LAYERS) + 1 :], strict=True)
            )
            if number % (1 + number // 32) == 0 and (now := loss(layers)) < least:
                best_round = number if now < least * (1 - _LEAST_GAIN) else best_round
                best, least = layers, now
            if number - best_round > max(_PATIENCE, _PATIENT_SHARE * number):
                break
        return cls(knots, tuple((a.astype(np.float64), b.astype(np.float64)) for a, b in best))

    def __call__(self, features: Floats) -> Floats:
        return _run(self.layers, _mapped(features, self.knots))


def _gaussian_knots(values: Floats) -> tuple[Floats, Floats]:
    """Quantiles and their Gaussian scores. Those of a repeated value are averaged."""
    levels = np.linspace(-3.0, 3.0, _KNOTS)
    quantiles = np.quantile(values, ndtr(levels), method="nearest")
    distinct = np.unique(quantiles)
    ordered = np.sort(values)
    below = ordered.searchsorted(distinct) + ordered.searchsorted(distinct, side="right")
    return distinct, ndtri(below / (2 * len(values)))


def _mapped(features: Floats, knots: tuple[tuple[Floats, Floats], ...]) -> Floats:
    return np.column_stack([np.interp(x, *own) for x, own in zip(features.T, knots, strict=True)])


def _run(layers: Any, x: Any) -> Floats:
    for matrix, offset in layers[:-1]:
        x = x @ matrix
        x += offset
        np.maximum(x, 0, out=x)
    return np.asarray(x @ layers[-1][0] + layers[-1][1])


def _rounds(start: int, stop: int, seed: int) -> Iterator[Ints]:
    """Whole batches of events. A small sample is gone through several times in a round."""
    rng, waiting = np.random.default_rng(seed), np.empty(0, np.int64)
    size = min(_ROUND, _BATCH * max((stop - start) // _BATCH, 8))
    for _ in range(_MOST_EPOCHS):
        waiting = np.append(waiting, start + rng.permutation(stop - start))
        while len(waiting) >= size:
            yield waiting[:size]
            waiting = waiting[size:]


def _step(perceptron: Any, x: Any, y: Any, weights: Any) -> None:
    with warnings.catch_warnings():
        # scikit-learn turns Ctrl-C into this warning, and the next round would just go on.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            perceptron.partial_fit(x, y, sample_weight=weights)
        except UserWarning as warning:
            if isinstance(warning.__context__, KeyboardInterrupt):
                raise warning.__context__ from None
            raise
