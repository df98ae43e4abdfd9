"""Training any scikit-learn regressor on several weighted targets."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.checks import import_extra
from hepcluster.binning.learning import default
from hepcluster.errors import InputError

# From features to targets, both with a row for each event.
Model: TypeAlias = Callable[[Floats], Floats]

# From fewer distinct points than this, only the mean is learned.
FEWEST_POINTS = 32
_WHOLE_TEXT = 10**6
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def _sklearn() -> Any:
    return import_extra("sklearn", "learn", "hc.Learned")


def checked_regressor(model: Any) -> Any:
    """An unfitted copy, which later changes to `model` leave alone. None stays None."""
    sklearn = _sklearn()
    if model is None:
        return None
    methods = all(hasattr(model, name) for name in ("fit", "predict", "get_params"))
    if isinstance(model, type) or not methods or _kind(model) not in ("regressor", None):
        raise InputError(
            "model must be a scikit-learn regressor, such as HistGradientBoostingRegressor(), "
            f"not {model!r}."
        )
    return sklearn.clone(model)


def _kind(model: Any) -> str | None:
    return model.__sklearn_tags__().estimator_type if hasattr(model, "__sklearn_tags__") else None


def description(model: Any) -> str:
    """The model and those of its settings that are not the default, on one line."""
    if model is None:
        return default.DESCRIPTION
    is_estimator = isinstance(model, _sklearn().base.BaseEstimator)
    text = model.__repr__(N_CHAR_MAX=_WHOLE_TEXT) if is_estimator else repr(model)
    return _ADDRESS.sub("", " ".join(text.split()))


def trained(model: Any, features: Floats, targets: Floats, weights: Floats, seed: int) -> Model:
    """Least squares with positive `weights`. `model` is not changed; None is the default."""
    if len(weights) < FEWEST_POINTS:
        return _Constant(weights @ targets / (weights.sum() or 1.0))
    weights = weights / weights.mean()
    if model is None:
        return default.Blend.trained(features, targets, weights, seed)
    # Tags and signatures do not tell what a pipeline or a search can do, so ask by trying.
    errors = []
    for weighted, together in product((True, False), repeat=2):
        rows = np.arange(len(weights)) if weighted else _drawn(weights, seed)
        options = {_weight_keyword(model): weights} if weighted else {}
        try:
            return _fitted(model, features[rows], targets[rows], together, seed, options)
        except (TypeError, ValueError) as error:
            errors.append(error)
    raise InputError(f"The model {description(model)} cannot be trained: {errors[-1]}") from errors[
        -1
    ]


@dataclass(frozen=True)
class _Constant:
    mean: Floats

    def __call__(self, features: Floats) -> Floats:
        return np.tile(self.mean, (len(features), 1))


@dataclass(frozen=True)
class _Fitted:
    """One estimator for all targets, or one for each. They have learned the targets + `shift`."""

    estimators: list[Any]
    shift: Floats

    def __call__(self, features: Floats) -> Floats:
        predicted = np.column_stack([each.predict(features) for each in self.estimators])
        return np.asarray(predicted - self.shift)


def _fitted(
    model: Any, features: Floats, targets: Floats, together: bool, seed: int, options: Any
) -> _Fitted:
    sklearn, shift = _sklearn(), np.zeros(targets.shape[1])
    if _needs_positive_targets(model):
        shift = 1.0 - targets.min(axis=0)
    # A single column goes as a vector first, since most estimators warn about a matrix.
    as_matrix = together != (targets.shape[1] == 1)
    estimators = []
    for target in [targets + shift] if as_matrix else (targets + shift).T:
        estimator = sklearn.clone(model)
        unseeded = [
            name
            for name, value in estimator.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, seed))
        with sklearn.config_context(enable_metadata_routing=False):
            estimator.fit(features, target, **options)
        estimators.append(estimator)
    return _Fitted(estimators, shift)


def _needs_positive_targets(model: Any) -> bool:
    if hasattr(model, "steps"):
        return _needs_positive_targets(model.steps[-1][1])
    tagged = (
        hasattr(model, "__sklearn_tags__") and model.__sklearn_tags__().target_tags.positive_only
    )
    return tagged or getattr(model, "loss", None) in ("poisson", "gamma")


def _weight_keyword(model: Any) -> str:
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    return "sample_weight"


def _drawn(weights: Floats, seed: int) -> Ints:
    """Each event about as often as its weight says, for a model that takes no weights."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(weights))
    drawn = np.cumsum(weights[order]).searchsorted(np.arange(len(weights)) + 0.5)
    return np.asarray(rng.permutation(order[drawn]))
