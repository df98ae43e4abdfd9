"""The result of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from iminuit import Minuit

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import finite_number, require_known
from hepcluster._support.files import PathLike, files_named_in, json_text
from hepcluster._support.frozen import FrozenMapping, by_name, read_only
from hepcluster._support.tables import ShownAsTables, Table
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.grid import Histogram
from hepcluster.errors import HepclusterError, InputError
from hepcluster.inference.inputs.couplings import point_of
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.results.views import Contents, View
from hepcluster.inference.search import profile
from hepcluster.inference.search.minimise import Minimiser, Solution
from hepcluster.inference.search.profile import Interval, Profile
from hepcluster.polynomial.algebra import monomials

if TYPE_CHECKING:
    from hepcluster.inference.inputs.samples import Events
    from hepcluster.inference.preparation import Setup

# A fit is valid if these flags are true. The others call for a look.
NEEDED_FLAGS = ("converged", "positive_covariance", "positive_expectation", "settled")
ADVISORY_FLAGS = ("single_minimum", "enough_simulation", "data_covered", "rates_agree")


class Minimum(NamedTuple):
    """A local minimum, and how far -2 ln L there is above the lowest."""

    values: Mapping[str, float]
    delta_nll: float


class Estimate(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True)
class Record:
    """What a result says beside its likelihood, in plain values that JSON can hold.

    `fingerprints` identify the data of each category, so that none are combined twice.
    """

    method: str
    fixed: dict[str, float]
    parametrisation: dict[str, dict[str, float]]
    flags: dict[str, bool]
    notes: list[str]
    history: list[list[float]]
    events: dict[str, float]
    failed_kinematic_fits: dict[str, int]
    effective_sample_size: float
    fingerprints: list[str]
    provenance: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(ShownAsTables):
    """Estimates, errors and the likelihood behind them. Made by `hc.fit`; it cannot be changed."""

    _likelihood: Likelihood
    _solution: Solution
    _record: Record
    _views: tuple[View, ...]
    # The user's own arrays or sources, for pseudo-experiments. Many results can share them.
    _inputs: "tuple[Setup, Events] | None" = None
    _known: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False)

    @property
    def method(self) -> str:
        return self._record.method

    @property
    def couplings(self) -> tuple[str, ...]:
        return self._likelihood.couplings

    @property
    def values(self) -> Mapping[str, float]:
        """The couplings at the lowest minimum."""
        return self.minima[0].values

    @property
    def errors(self) -> Mapping[str, float]:
        """Parabolic errors, systematic ones included. `interval` gives the asymmetric ones."""
        return by_name(self.couplings, _roots(np.diag(self.covariance)))

    @property
    def covariance(self) -> Floats:
        """In the order of `couplings`."""
        size = len(self.couplings)
        return read_only(self._solution.covariance[:size, :size])

    @property
    def correlation(self) -> Floats:
        errors = np.array(list(self.errors.values()))
        return read_only(self.covariance / np.outer(errors, errors))

    @property
    def flags(self) -> Mapping[str, bool]:
        """Quality flags by name. True is good."""
        return FrozenMapping(self._record.flags)

    @property
    def valid(self) -> bool:
        """Whether the fit converged, settled, expects events and has a positive covariance."""
        return all(self._record.flags[name] for name in NEEDED_FLAGS)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit decided or noticed, its warnings included."""
        return tuple(self._record.notes)

    @property
    def minima(self) -> tuple[Minimum, ...]:
        """Every minimum that was found, the lowest first."""
        size, lowest = len(self.couplings), self._solution.best.value
        return tuple(
            Minimum(by_name(self.couplings, position[:size]), value - lowest)
            for position, value in self._solution.minima
        )

    @cached_property
    def minuit(self) -> Minuit:
        """iminuit's state at the lowest minimum. Changing it does not change the result."""
        return (
            self._solution.minuit or self._minimiser.descend(self._solution.best.position)
        ).hesse()

    @property
    def history(self) -> tuple[Mapping[str, float], ...]:
        """The iterative method's first expansion point, then each of its estimates."""
        return tuple(by_name(self.couplings, point) for point in self._record.history)

    @property
    def effective_sample_size(self) -> float:
        """(sum w)^2 / sum w^2 of the simulated signal, at the fitted couplings."""
        return self._record.effective_sample_size

    @property
    def failed_kinematic_fits(self) -> Mapping[str, int]:
        """In each sample. These events stay in the fit, in data and simulation alike."""
        return FrozenMapping(self._record.failed_kinematic_fits)

    def delta_nll(self, /, **couplings: float) -> float:
        """-2 ln(L / L_max) at these couplings, minimised over every parameter that is left out."""
        values = [finite_number(value, name) for name, value in couplings.items()]
        return self._profile(*couplings)(*values)

    def interval(self, name: str, cl: float = 0.683) -> Interval:
        """The profile-likelihood interval, as a (low, high) pair for each of its pieces."""
        return list(self._below(name, profile.threshold(cl, 1)))

    def region(self, x: str, y: str, cl: float = 0.683) -> list[Floats]:
        """The outlines of the joint region of two couplings, each with shape (points, 2)."""
        level = profile.threshold(cl, 2)
        return profile.outlines(*self._surface(x, y, level), level)

    @property
    def statistical_errors(self) -> Mapping[str, float]:
        """The errors with the systematic errors' parameters fixed where they were fitted."""
        covariance, fixed = self._solution.covariance, self._likelihood.constrained
        if not self._solution.positive_covariance:
            return self.errors
        across = covariance[: len(self.couplings), fixed]
        explained = across @ np.linalg.solve(covariance[np.ix_(fixed, fixed)], across.T)
        return by_name(self.couplings, _roots(np.diag(self.covariance - explained)))

    @property
    def systematic_errors(self) -> Mapping[str, float]:
        """The rest of `errors`, in quadrature."""
        total, part = (np.array([*e.values()]) for e in (self.errors, self.statistical_errors))
        return by_name(self.couplings, np.sqrt(np.maximum(total**2 - part**2, 0.0)))

    @property
    def pulls(self) -> Mapping[str, Estimate]:
        """Each systematic error's parameter, in units of its error before the fit."""
        values, errors = self._solution.best.position, _roots(np.diag(self._solution.covariance))
        return FrozenMapping(
            (self._likelihood.parameters[i], Estimate(float(values[i]), float(errors[i])))
            for i in np.flatnonzero(self._likelihood.constrained)
        )

    @cached_property
    def impacts(self) -> Mapping[str, Mapping[str, tuple[float, float]]]:
        """By coupling and parameter: its shifts with that parameter fixed one error down and up."""
        self._require_valid("impacts")
        best, shifts = self._solution.best.position, {}
        for name, (_, error) in self.pulls.items():
            fixed = np.array(self._likelihood.parameters) == name
            runs = (self._minimiser.descend(best + side * error * fixed, fixed) for side in (-1, 1))
            shifts[name] = [(np.array(run.values) - best).tolist() for run in runs]
        return FrozenMapping(
            (
                coupling,
                FrozenMapping((name, (down[i], up[i])) for name, (down, up) in shifts.items()),
            )
            for i, coupling in enumerate(self.couplings)
        )

    @property
    def binnings(self) -> Mapping[str, "ClusterBinning | Histogram"]:
        """The bins, filled with the data: by category, or under "all" if they are shared."""
        return FrozenMapping((view.name, view.data()) for view in self._views)

    def contents(self, /, **couplings: float) -> Mapping[str, Contents]:
        """Data, signal and background in the bins, before any systematic shift or free rate.

        Couplings that are left out have their fitted values.
        """
        at = monomials(point_of({**self.values, **couplings}, self.couplings, "contents"))
        return FrozenMapping((view.name, view.contents(at)) for view in self._views)

    def write_contents(self, path: PathLike, /, **couplings: float) -> None:
        """Write `contents` to a ROOT file, with a folder of histograms for each set of bins."""
        from hepcluster.inference.results.export.root import write_contents

        write_contents(self.contents(**couplings), path, self._input_files())

    def to_json(self, path: PathLike | None = None) -> str:
        """The numbers and what is needed to repeat the fit. Written to `path` if one is given."""
        from hepcluster.inference.results.report import summary

        return json_text(summary(self), path, self._input_files())

    def to_hs3(self, path: PathLike | None = None) -> str:
        """The binned Poisson model as HS3, without the simulation's error or systematic errors."""
        from hepcluster.inference.results.export.hs3 import workspace

        return json_text(workspace(self), path, self._input_files())

    def save(self, path: PathLike) -> None:
        """Store the result with its likelihood and bins, for `hc.load`."""
        from hepcluster.inference.results.export.npz import save

        save(self, path)

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process leaves the events behind."""
        return {**self.__dict__, "_inputs": None}

    def __repr__(self) -> str:
        values = ", ".join(f"{n}={x:.4g}+-{self.errors[n]:.2g}" for n, x in self.values.items())
        return f"<FitResult {self.method}: {values}{'' if self.valid else ', NOT VALID'}>"

    def _tables(self) -> list[Table]:
        from hepcluster.inference.results.report import tables

        return tables(self)

    def _input_files(self) -> list[str]:
        return files_named_in(self._record.provenance)

    @cached_property
    def _minimiser(self) -> Minimiser:
        return Minimiser(self._likelihood)

    def _profile(self, *names: str) -> Profile:
        known = self._likelihood.parameters
        positions = [known.index(require_known(name, known, "coupling")) for name in names]
        if len(set(positions)) < len(positions):
            raise InputError(f"Give two different couplings, not {names[0]!r} twice.")
        return Profile(self._minimiser, self._solution, positions)

    def _below(self, name: str, level: float) -> Interval:
        if (name, level) not in self._known:
            scan = self._profile(name)
            self._require_valid("intervals")
            self._known[name, level] = scan.below(level)
        return list(self._known[name, level])

    def _axis(self, name: str, level: float, points: int) -> Floats:
        """Values of a coupling that span the range in which its profile is below `level`."""
        require_known(name, self.couplings, "coupling")
        return profile.covering(
            self._below(name, level), points, self.values[name], self.errors[name]
        )

    def _surface(self, x: str, y: str, level: float) -> tuple[Floats, Floats, Floats]:
        """Two axes, and `delta_nll` with shape (x, y) on a grid that holds all below `level`."""
        if (x, y, level) not in self._known:
            scan = self._profile(x, y)
            axes = [
                self._axis(n, level, 61 if len(self._likelihood.parameters) == 2 else 23)
                for n in (x, y)
            ]
            self._known[x, y, level] = profile.refined(axes[0], axes[1], scan.on_grid(*axes))
        surface: tuple[Floats, Floats, Floats] = self._known[x, y, level]
        return surface

    def _require_valid(self, what: str) -> None:
        if not self.valid:
            failed = ", ".join(name for name in NEEDED_FLAGS if not self.flags[name])
            raise HepclusterError(f"The fit is not valid ({failed} is false), so it has no {what}.")


def _roots(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def flags_of(likelihood: Likelihood, solution: Solution, settled: bool = True) -> dict[str, bool]:
    """The flags that follow from the minimisation. The others start as true."""
    return {
        "converged": solution.converged,
        "positive_covariance": solution.positive_covariance,
        "positive_expectation": likelihood.is_positive(solution.best.position),
        "settled": settled,
        **dict.fromkeys(ADVISORY_FLAGS, True),
        "single_minimum": len(solution.minima) == 1,
    }
