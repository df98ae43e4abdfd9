"""The default model: a neural network, helped by boosted trees where the sample is small."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import import_extra
from hepcluster.binning.learning.network import Labelled, Network

DESCRIPTION = "default: a neural network and boosted trees"

# One event in so many is not fitted. These judge when to stop, and how to mix the two models.
_HELD_BACK, _MOST_JUDGES = 8, 16384
# Trees find a narrow resonance with fewer events than a network, but each learns only one target.
_EVENTS_FOR_TREES, _TARGETS_FOR_TREES = range(2000, 100_000), 6
_TREES = {
    "learning_rate": 0.1,
    "max_iter": 150,
    "max_leaf_nodes": 12,
    "min_samples_leaf": 40,
    "early_stopping": True,
    "n_iter_no_change": 8,
}
_LEAST_SHARE = 0.1
_RANKS = 255


@dataclass(frozen=True)
class Blend:
    """`trees` holds for some targets the trees' share of the prediction, and the trees."""

    network: Network
    edges: Floats
    trees: dict[int, tuple[float, Any]]

    @classmethod
    def trained(cls, features: Floats, targets: Floats, weights: Floats, seed: int) -> Self:
        """`features` and `targets` have a row for each event, in random order."""
        # The steps are too small to share out, and rounding must not depend on the threads.
        with _thread_pools().limit(limits=1):
            return cls._trained(features, targets, weights, seed)

    @classmethod
    def _trained(cls, features: Floats, targets: Floats, weights: Floats, seed: int) -> Self:
        held = min(len(weights) // _HELD_BACK, _MOST_JUDGES)
        judges = Labelled(features[:held], targets[:held], weights[:held])
        fitted = Labelled(features[held:], targets[held:], weights[held:])
        network = Network.trained(fitted, judges, seed)
        if len(weights) not in _EVENTS_FOR_TREES:
            return cls(network, np.empty(0), {})
        boosting = import_extra("sklearn.ensemble", "learn", "hc.Learned")
        # scikit-learn would take longer to find weighted quantiles than to grow the trees.
        edges = np.quantile(features, np.arange(1, _RANKS) / _RANKS, axis=0).T
        ranks, smooth, trees = _ranks(features, edges), network(judges.features), {}
        for target in range(min(targets.shape[1], _TARGETS_FOR_TREES)):
            truth = judges.targets[:, target]
            model = boosting.HistGradientBoostingRegressor(**_TREES, random_state=seed).fit(
                ranks[held:],
                fitted.targets[:, target],
                fitted.weights,
                X_val=ranks[:held],
                y_val=truth,
                sample_weight_val=judges.weights,
            )
            gap, miss = model.predict(ranks[:held]) - smooth[:, target], truth - smooth[:, target]
            if (share := _least_squares_share(gap, miss, judges.weights)) > _LEAST_SHARE:
                trees[target] = share, model
        return cls(network, edges, trees)

    def __call__(self, features: Floats) -> Floats:
        predicted = self.network(features)
        if self.trees:
            ranks = _ranks(features, self.edges)
            with _thread_pools().select(user_api="openmp").limit(limits=1):
                for target, (share, model) in self.trees.items():
                    predicted[:, target] += share * (model.predict(ranks) - predicted[:, target])
        return predicted


@cache
def _thread_pools() -> Any:
    import_extra("sklearn.ensemble", "learn", "hc.Learned")  # Only loaded libraries are found.
    return import_extra("threadpoolctl", "learn", "hc.Learned").ThreadpoolController()


def _ranks(features: Floats, edges: Floats) -> Floats:
    columns = [own.searchsorted(x) for x, own in zip(features.T, edges, strict=True)]
    return np.column_stack(columns).astype(np.float64)


def _least_squares_share(gap: Floats, miss: Floats, weights: Floats) -> float:
    """The s that brings s gap nearest to miss, drawn towards 1/2 as far as it is uncertain."""
    size = weights @ gap**2
    if not size > 0:
        return 0.0
    share, variance = weights @ (gap * miss) / size, np.square(weights * gap * miss).sum() / size**2
    prior = 1 / 12  # The variance of a share that could be anything from 0 to 1.
    return float(np.clip((share * prior + 0.5 * variance) / (prior + variance), 0.0, 1.0))
