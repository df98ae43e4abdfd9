"""Intervals beyond a result's own table: with the others fixed, and by Feldman and Cousins."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import hepcluster as hc
from hepcluster._support.checks import whole_number
from hepcluster._support.tables import ShownAsTables, Table
from hepcluster.cli import parsing
from hepcluster.cli.groups import Workers
from hepcluster.errors import InputError

if TYPE_CHECKING:
    from hepcluster.toys.feldman_cousins import FeldmanCousins


@dataclass(frozen=True, repr=False)
class OthersFixed(ShownAsTables):
    """Each coupling's intervals when it is fitted alone."""

    result: "hc.FitResult"

    def _tables(self) -> list[Table]:
        from hepcluster.inference.results.report import LEVELS, spelled

        names = self.result.couplings
        levels = [self.result._intervals(names, cl, "fixed") for cl in LEVELS]
        rows = [
            [name, *(spelled(own[name], self.result._alone(name)._step(name)) for own in levels)]
            for name in names
        ]
        header = ["coupling", *(f"{100 * cl:g}% interval" for cl in LEVELS)]
        noisy = ", ".join(self.result._record.resting_on_noise)
        notes = [f"The simulation's noise may narrow these too: {noisy}."] if noisy else []
        return [Table("With the other couplings fixed at 0", header, rows, notes)]


def levels_of(belt: "FeldmanCousins") -> list[float]:
    """Those of the usual confidence levels for which it has enough experiments."""
    from hepcluster.inference.results.report import LEVELS

    levels = []
    for cl in LEVELS:
        with suppress(InputError):
            belt.thresholds(cl)
            levels.append(cl)
    return levels


@dataclass(frozen=True, kw_only=True)
class Construction:
    feldman_cousins: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="Calibrate one or two couplings by pseudo-experiments. The rest are profiled.",
        ),
    ] = None
    experiments: Annotated[
        int | None, Option(help="For --feldman-cousins, at each point. The default is 400.")
    ] = None
    points: Annotated[
        int | None, Option(help="Its true values of each coupling: 13 for one, 6 for two.")
    ] = None
    seed: Annotated[int | None, Option(help="Of its pseudo-experiments. The default is 0.")] = None
    workers: Workers = None

    def check(self, couplings: Any) -> None:
        """Refuse the options before the fit, not after it."""
        if self.feldman_cousins is None:
            if given := parsing.flags_given(self):
                raise InputError(f"--{given[0]} is an option of --feldman-cousins. Give both.")
            return
        from hepcluster.inference.inputs.couplings import names_of
        from hepcluster.toys.feldman_cousins import checked_couplings

        if len(names := parsing.listed(self.feldman_cousins)) not in (1, 2):
            raise InputError("--feldman-cousins takes one or two couplings. The rest are profiled.")
        checked_couplings(names, names_of(couplings, "couplings"))
        # Fewer than 16 experiments give no interval at any level.
        limits = {"experiments": (16, 10**7), "points": (2, 1000), "seed": (0, 2**63)}
        for name, (low, high) in (limits | {"workers": (1, 4096)}).items():
            if (value := getattr(self, name)) is not None:
                whole_number(value, parsing.flag(name), low, high)

    def run(
        self, result: "hc.FitResult", executor: Executor | None
    ) -> tuple["FeldmanCousins", dict[str, Any]]:
        """The construction, and its numbers for the JSON."""
        from hepcluster._support.formatting import finite_or_none

        options = {name: getattr(self, name) for name in parsing.flags_given(self)}
        names = parsing.listed(options.pop("feldman_cousins"))
        belt = hc.feldman_cousins(result, couplings=names, executor=executor, **options)
        thresholds = {cl: belt.thresholds(cl).tolist() for cl in levels_of(belt)}
        names = list(belt.points)
        content: dict[str, Any] = {
            "couplings": names,
            "profiled": [name for name in result.couplings if name not in names],
            "experiments": belt.statistics.shape[-1],
            "seed": self.seed or 0,
            "failures": belt.failures,
            "points": {name: axis.tolist() for name, axis in belt.points.items()},
            "thresholds": {str(cl): levels for cl, levels in thresholds.items()},
        }
        if len(names) == 1:
            found = {str(cl): belt.interval(names[0], cl) for cl in thresholds}
            content["intervals"] = {names[0]: found}
        else:
            content["regions"] = {
                str(cl): [x.tolist() for x in belt.region(cl)] for cl in thresholds
            }
        return belt, finite_or_none(content)
