"""A small neural network that needs no tuning."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.checks import import_extra

# Two arrays for each layer or variable: a matrix and an offset, or knots and their values.
Pairs: TypeAlias = list[tuple[Any, Any]]

_DEPTH, _BATCH, _DECAY = 3, 512, 0.1
# A large sample can train wider layers, and these need smaller steps.
_NARROW, _WIDE, _EVENTS_FOR_WIDE, _LEARNING_RATE_TIMES_WIDTH = 48, 96, 75_000, 0.5
# Training runs in rounds of this many batches. A small sample has smaller batches.
_BATCHES_IN_ROUND, _MOST_EPOCHS = 16, 100
# It ends when the last gain lies this far back, in rounds, in epochs and as a share of all so far.
_PATIENT_ROUNDS, _PATIENT_EPOCHS, _PATIENT_SHARE = 10, 2, 0.3
# A gain is this share of the variance that the network explains.
_LEAST_GAIN = 2e-3
# The parameters are averaged over about this last share of the rounds.
_AVERAGED_SHARE = 0.15
_KNOT_LEVELS = ndtr(np.linspace(-3.5, 3.5, 71))


class Labelled(NamedTuple):
    """Arrays with a row for each event."""

    features: Any
    targets: Any
    weights: Any


@dataclass(frozen=True)
class Network:
    """scikit-learn's perceptron on inputs that are made Gaussian, so units and tails do no harm.

    Averaging its parameters along the training takes out the noise of the last steps.
    """

    knots: Pairs
    layers: Pairs

    @classmethod
    def trained(cls, fitted: Labelled, judges: Labelled, seed: int) -> Self:
        """The stage of the training that predicts the `judges` best, or else the targets' mean."""
        knots = list(map(_gaussian_knots, fitted.features.T))
        mean = np.average(fitted.targets, axis=0, weights=fitted.weights)
        fitted, judges = (
            Labelled(*(array.astype(np.float32) for array in (_mapped(x, knots), y - mean, w)))
            for x, y, w in (fitted, judges)
        )

        def loss(layers: Pairs) -> float:
            misses = _run(layers, judges.features) - judges.targets
            return float(judges.weights @ np.square(misses, dtype=np.float64).sum(axis=1))

        best: Pairs = [(np.zeros((len(knots), len(mean))), np.zeros(len(mean)))]
        first = least = to_beat = loss(best)
        epoch = len(fitted.weights) / (_BATCH * _BATCHES_IN_ROUND)
        last_gain, patience = 0, max(_PATIENT_ROUNDS, _PATIENT_EPOCHS * epoch)
        for number, layers in enumerate(_averaged_stages(fitted, seed), 1):
            if number % (1 + number // 32) == 0 and (now := loss(layers)) < least:
                best, least = layers, now
                if now < to_beat:
                    last_gain, to_beat = number, now - _LEAST_GAIN * (first - now)
            if number - last_gain > max(patience, _PATIENT_SHARE * number):
                break
        *hidden, last = ((a.astype(np.float64), b.astype(np.float64)) for a, b in best)
        return cls(knots, [*hidden, (last[0], last[1] + mean)])

    def __call__(self, features: Floats) -> Floats:
        return _run(self.layers, _mapped(features, self.knots))


def _gaussian_knots(values: Floats) -> tuple[Floats, Floats]:
    """Quantiles and their Gaussian scores. A repeated value gets the middle of its ranks."""
    ordered = np.sort(values)
    knots = np.unique(ordered[(_KNOT_LEVELS * len(values)).astype(np.int64)])
    ranks = ordered.searchsorted(knots) + ordered.searchsorted(knots, side="right")
    return knots, ndtri(ranks / (2 * len(values)))


def _mapped(features: Floats, knots: Pairs) -> Floats:
    return np.column_stack([np.interp(x, *own) for x, own in zip(features.T, knots, strict=True)])


def _run(layers: Pairs, x: Any) -> Floats:
    for matrix, offset in layers[:-1]:
        x = x @ matrix
        x += offset
        np.maximum(x, 0, out=x)
    return np.asarray(x @ layers[-1][0] + layers[-1][1])


def _averaged_stages(events: Labelled, seed: int) -> Iterator[Pairs]:
    """The running average of the layers after each round."""
    batch = min(_BATCH, max(len(events.weights) // _BATCHES_IN_ROUND, 1))
    width = _NARROW if len(events.weights) < _EVENTS_FOR_WIDE else _WIDE
    perceptron = import_extra("sklearn.neural_network", "learn", "hc.Learned").MLPRegressor(
        hidden_layer_sizes=(width,) * _DEPTH,
        alpha=_DECAY,
        learning_rate_init=_LEARNING_RATE_TIMES_WIDTH / width * np.sqrt(batch / _BATCH),
        batch_size=batch,
        shuffle=False,
        random_state=seed,
    )
    average: Pairs = []
    for number, rows in enumerate(_rounds(len(events.weights), batch * _BATCHES_IN_ROUND, seed)):
        _step(perceptron, Labelled(*(array[rows] for array in events)))
        latest = list(zip(perceptron.coefs_, perceptron.intercepts_, strict=True))
        share = 1 / (1 + _AVERAGED_SHARE * number)
        average = [
            (old[0] + share * (new[0] - old[0]), old[1] + share * (new[1] - old[1]))
            for old, new in zip(average or latest, latest, strict=True)
        ]
        yield average


def _rounds(events: int, size: int, seed: int) -> Iterator[Ints]:
    rng, waiting = np.random.default_rng(seed), np.empty(0, np.int64)
    for _ in range(_MOST_EPOCHS):
        waiting = np.append(waiting, rng.permutation(events))
        while len(waiting) >= size:
            yield waiting[:size]
            waiting = waiting[size:]


def _step(perceptron: Any, events: Labelled) -> None:
    targets = events.targets if events.targets.shape[1] > 1 else events.targets[:, 0]
    with warnings.catch_warnings():
        # scikit-learn turns Ctrl-C into this warning, and the next round would just go on.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            perceptron.partial_fit(events.features, targets, sample_weight=events.weights)
        except UserWarning as warning:
            if isinstance(warning.__context__, KeyboardInterrupt):
                raise warning.__context__ from None
            raise
