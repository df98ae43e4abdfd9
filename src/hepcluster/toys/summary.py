"""What a set of pseudo-experiments says about an estimator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtrc

from hepcluster._support.arrays import Bools, Floats
from hepcluster._support.checks import require_known
from hepcluster._support.files import PathLike, files_named_in, json_text
from hepcluster._support.formatting import finite_or_none, with_error
from hepcluster._support.frozen import FrozenMapping, read_only
from hepcluster._support.tables import ShownAsTables, Table
from hepcluster.errors import HepclusterError
from hepcluster.inference.results.estimates import Estimate
from hepcluster.inference.results.report import LEVELS
from hepcluster.inference.search.profile import checked_level

JSON_VERSION = 1
_FEWEST_VALID = 2
_FIGURES = ("bias", "spread", "rms", "mean_error", "pull_mean", "pull_width")


@dataclass(frozen=True, eq=False, repr=False)
class Study(ShownAsTables):
    """The fits of pseudo-experiments. Made by `hc.study`.

    Arrays have a row for every experiment. Summaries are of the valid fits, each a value with its
    statistical error; `failures` counts the others.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.Source(hc.demo_files()["signal"], diagrams="cc03")
        >>> study = hc.study(signal, luminosity=50.23, couplings="delta_g1z", experiments=6)
        >>> round(study.mean_error["delta_g1z"].value, 1)
        0.1
    """

    method: str
    truth: Mapping[str, float]
    _rows: Floats
    _shared_variance: float
    notes: tuple[str, ...]
    _provenance: dict[str, Any]

    @property
    def couplings(self) -> tuple[str, ...]:
        return tuple(self.truth)

    @property
    def valid(self) -> Bools:
        return self._rows[:, 0] > 0

    @property
    def failures(self) -> int:
        return int((~self.valid).sum())

    @property
    def delta_nll(self) -> Floats:
        """-2 ln(L / L_max) at the true couplings."""
        return read_only(self._rows[:, 1])

    @property
    def values(self) -> Floats:
        """With shape (experiments, couplings)."""
        return read_only(self._rows[:, 3 : 3 + len(self.truth)])

    @property
    def covariances(self) -> Floats:
        size = len(self.truth)
        return read_only(self._rows[:, 3 + size :].reshape(-1, size, size))

    @property
    def errors(self) -> Floats:
        variances = np.diagonal(self.covariances, axis1=1, axis2=2)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    @property
    def pulls(self) -> Floats:
        return self._residuals / self.errors

    @property
    def bias(self) -> Mapping[str, Estimate]:
        """The mean estimate minus the truth."""
        return self._each(self._residuals, self._centre)

    @property
    def spread(self) -> Mapping[str, Estimate]:
        """The standard deviation of the estimates."""
        return self._each(self._residuals, _width)

    @property
    def rms(self) -> Mapping[str, Estimate]:
        """The root mean square of estimate minus truth."""
        return self._each(self._residuals, _root_mean_square)

    @property
    def mean_error(self) -> Mapping[str, Estimate]:
        return self._each(self.errors, _mean)

    @property
    def pull_mean(self) -> Mapping[str, Estimate]:
        return self._each(self.pulls, self._centre)

    @property
    def pull_width(self) -> Mapping[str, Estimate]:
        return self._each(self.pulls, _width)

    def correlation(self, first: str, second: str) -> Estimate:
        """Between the estimates of two couplings. The error does not assume a Gaussian."""
        residuals = self._each(self._residuals, lambda column: column)
        x, y = (
            _standardised(residuals[require_known(name, self.truth, "coupling")])
            for name in (first, second)
        )
        rho = float((x * y).mean())
        return Estimate(rho, _mean(x * y - rho * (x**2 + y**2) / 2).error)

    @property
    def several_minima(self) -> Estimate:
        """The fraction of fits with more than one minimum."""
        return _fraction(self._of_valid(self._rows[:, 2]) > 1)

    @property
    def probabilities(self) -> Mapping[str, Floats]:
        """For each valid fit, the chi-square probability of the true point.

        "likelihood" takes it from the likelihood ratio (Eq. (24)), and "covariance" from the
        inverse of the error matrix (Eq. (25)).
        """
        residuals, covariances = self._of_valid(self._residuals), self._of_valid(self.covariances)
        distance = (residuals * np.linalg.solve(covariances, residuals[..., None])[..., 0]).sum(1)
        squares = {"likelihood": self._of_valid(self.delta_nll), "covariance": distance}
        return FrozenMapping(
            (n, chdtrc(len(self.truth), np.maximum(x, 0.0))) for n, x in squares.items()
        )

    @property
    def flatness(self) -> Mapping[str, float]:
        """The Kolmogorov-Smirnov p-value of each kind of probability being uniform."""
        from scipy.stats import kstest

        return FrozenMapping(
            (n, float(kstest(p, "uniform").pvalue)) for n, p in self.probabilities.items()
        )

    def coverage(self, cl: float = 0.683, kind: str = "likelihood") -> Estimate:
        """How often the joint region of this level holds the truth. See `probabilities`."""
        probabilities = self.probabilities
        return _fraction(
            probabilities[require_known(kind, probabilities, "kind")] > 1 - checked_level(cl)
        )

    def to_json(self, path: PathLike | None = None) -> str:
        """The summaries, every fit and the options. Written to `path` if one is given."""
        content = {
            "format_version": JSON_VERSION,
            "method": self.method,
            "couplings": self.couplings,
            "truth": self.truth,
            "experiments": len(self._rows),
            "failures": self.failures,
            **(self._summaries() if self.valid.sum() >= _FEWEST_VALID else {}),
            "fits": {n: getattr(self, n) for n in ("valid", "values", "covariances", "delta_nll")},
            "notes": self.notes,
            **self._provenance,
        }
        return json_text(finite_or_none(content), path, files_named_in(self._provenance))

    def _summaries(self) -> dict[str, Any]:
        figures = {f: {n: x._asdict() for n, x in getattr(self, f).items()} for f in _FIGURES}
        return {
            **figures,
            "correlation": {
                f"{a}__{b}": self.correlation(a, b)._asdict()
                for a, b in combinations(self.truth, 2)
            },
            "coverage": {
                kind: {str(cl): self.coverage(cl, kind)._asdict() for cl in LEVELS}
                for kind in self.probabilities
            },
            "flatness": self.flatness,
            "several_minima": self.several_minima._asdict(),
        }

    def __repr__(self) -> str:
        return f"<Study {self.method}: {len(self._rows):,} experiments, {self.failures:,} failed>"

    def _tables(self) -> list[Table]:
        title = (
            f"{self.method}: {len(self._rows):,} pseudo-experiments, {self.failures:,} failed fits"
        )
        if self.valid.sum() < _FEWEST_VALID:
            return [Table(title, [], [], self.notes)]
        rows = [["truth", *(f"{x:g}" for x in self.truth.values())]]
        rows += [
            [f.replace("_", " "), *(with_error(*x) for x in getattr(self, f).values())]
            for f in _FIGURES
        ]
        notes = [
            f"Correlation {a} / {b}: {with_error(*self.correlation(a, b))}"
            for a, b in list(combinations(self.truth, 2))[:6]
        ]
        notes.append(f"Fits with several minima: {self.several_minima.value:.1%}")
        coverage = [
            [
                kind,
                *("{:.1%} +- {:.1%}".format(*self.coverage(cl, kind)) for cl in LEVELS),
                f"{flat:.2g}",
            ]
            for kind, flat in self.flatness.items()
        ]
        header = ["from the", *(f"{100 * cl:g}% region" for cl in LEVELS), "p-value of flatness"]
        return [
            Table(title, ["", *self.truth], rows, notes),
            Table("Coverage", header, coverage, self.notes),
        ]

    @property
    def _residuals(self) -> Floats:
        return np.asarray(self.values - np.array([*self.truth.values()]))

    def _of_valid(self, column: Floats) -> Floats:
        if self.valid.sum() < _FEWEST_VALID:
            raise HepclusterError(
                f"{self.failures:,} of {len(self._rows):,} fits failed: too many to summarise."
            )
        return column[self.valid]

    def _each(self, table: Floats, summary: Callable[[Floats], Any]) -> Mapping[str, Any]:
        return FrozenMapping(zip(self.truth, map(summary, self._of_valid(table).T), strict=True))

    def _centre(self, column: Floats) -> Estimate:
        """The mean, with an error that includes the fluctuation which all experiments share."""
        mean, error = _mean(column)
        return Estimate(mean, error * float(np.sqrt(1 + len(column) * self._shared_variance)))


def _mean(column: Floats) -> Estimate:
    return Estimate(float(column.mean()), float(column.std(ddof=1) / np.sqrt(len(column))))


def _root_mean_square(column: Floats) -> Estimate:
    square, error = _mean(column**2)
    return Estimate(square**0.5, error / (2 * square**0.5) if square else 0.0)


def _width(column: Floats) -> Estimate:
    return _root_mean_square((column - column.mean()) * np.sqrt(len(column) / (len(column) - 1)))


def _standardised(column: Floats) -> Floats:
    return np.asarray((column - column.mean()) / (column.std() or 1.0))


def _fraction(passed: Bools) -> Estimate:
    """The error is half the width of Wilson's interval, which stays above zero at 0 and 1."""
    size, fraction = len(passed), float(passed.mean())
    return Estimate(fraction, (size * fraction * (1 - fraction) + 0.25) ** 0.5 / (size + 1))
