"""The options that `fit` and `study` share: samples, couplings, method and systematic errors."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import hepcluster as hc
from hepcluster._support.checks import require_known
from hepcluster.cli import parsing
from hepcluster.cli.groups import NOT_FOR_BACKGROUND, Physics, Reading
from hepcluster.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Model:
    signal: Annotated[
        list[str],
        Option(
            metavar="FILES",
            help="One simulated sample; a quoted glob names its parts. Repeat to mix samples.",
        ),
    ]
    background: Annotated[
        list[str] | None, Option(metavar="FILES", help="Simulated background. Repeats add up.")
    ] = None
    luminosity: Annotated[
        list[str], Option(metavar="L", help="In 1/pb; or ENERGY=L, repeated for each energy.")
    ]
    couplings: Annotated[
        list[str], Option(metavar="NAMES", help="Those to fit, such as lambda_gamma,delta_g1z.")
    ]
    method: Annotated[
        str, Option(help="cluster, cluster-mc, kmeans, iterative, grid, cluster-paper or unbinned.")
    ] = "cluster"
    variables: Annotated[
        list[str] | None,
        Option(metavar="FIELDS", help="Bin in these, such as cos_theta_w,cos_theta_l."),
    ] = None
    bins: Annotated[
        int | None,
        Option(help="The number of K-means cells, or of bins along each axis of a grid."),
    ] = None
    categories: Annotated[
        list[str] | None,
        Option(metavar="FIELDS", help="Split by these. The default is flavour and energy."),
    ] = None
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A coupling that is not fitted.")
    ] = None
    parametrisation: Annotated[str | None, Option(help="alpha or dimension-six.")] = None
    luminosity_error: Annotated[float | None, Option(help="Relative, such as 0.01.")] = None
    signal_error: Annotated[
        float | None, Option(help="Relative, on the signal of each category.")
    ] = None
    background_error: Annotated[
        float | None, Option(help="Relative, on the background of each category.")
    ] = None
    shape: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=UP[,DOWN]",
            help="A systematic error from files of varied signal; repeat for each.",
        ),
    ] = None
    shape_only: Annotated[bool, Option("--shape-only", help="Let the total rate float.")] = False
    simulation_error: Annotated[
        bool, Option(help="Include the simulation's statistical error.")
    ] = True
    signal_layout: Annotated[Path | None, Option(help="In place of --layout, for the signal.")] = (
        None
    )
    background_layout: Annotated[Path | None, Option(help="The same for the background.")] = None

    def arguments(self, physics: Physics, reading: Reading) -> dict[str, Any]:
        """As arguments of `fit`."""
        of_signal = replace(reading, layout=self.signal_layout or reading.layout)
        linear_map = hc.parametrisation(self.parametrisation) if self.parametrisation else None
        return {
            "luminosity": parsing.luminosity(self.luminosity),
            "couplings": parsing.listed(self.couplings),
            "method": self._method(),
            "categories": self.categories and parsing.listed(self.categories),
            "fixed": parsing.numbers(self.fix, "--fix"),
            "parametrisation": linear_map,
            "luminosity_error": self.luminosity_error,
            "systematics": list(self._systematics(physics, of_signal)),
            "shape_only": self.shape_only,
            "simulation_error": self.simulation_error,
            "signal": self._signal(physics, of_signal),
            "background": self._background(replace(physics, perfect=False), reading),
        }

    def _signal(self, physics: Physics, reading: Reading) -> "hc.Source":
        from hepcluster.io.branches.options import make_options

        if len(self.signal) > 1 and make_options(**reading.options()).cross_section is not None:
            raise InputError(
                "One cross section cannot serve several --signal samples. Give each its weights "
                "first, with `hepcluster coefficients --cross-section`."
            )
        mixture = hc.combine(*(physics.source([paths], reading) for paths in self.signal))
        if len(self.signal) > 1:
            print(
                f"Mixing {len(self.signal)} signal samples, each with the whole cross section of "
                "what it covers. The parts of one sample go into one quoted glob.",
                file=sys.stderr,
            )
        return mixture

    def _background(self, physics: Physics, reading: Reading) -> "hc.Source | None":
        from hepcluster.source import joined

        leave_out: tuple[str, ...] = NOT_FOR_BACKGROUND
        if self.background_layout:  # All of that file applies, but not the signal's flags.
            branch = [x for x in reading.branch or () if not x.lower().startswith(leave_out)]
            reading = replace(reading, branch=branch, cross_section=None, generated_events=None)
            reading, leave_out = replace(reading, layout=self.background_layout), ()
        parts = [physics.source([paths], reading, leave_out) for paths in self.background or ()]
        return joined(parts, mixed=False) if parts else None

    def _method(self) -> Any:
        from hepcluster.inference.methods.registry import METHODS

        kind = METHODS[require_known(self.method, METHODS, "method")]
        known, chosen = kind.__dataclass_fields__, dict[str, Any]()
        given = [
            ("--variables", "variables", parsing.listed(self.variables) or None),
            ("--bins", "cells" if "cells" in known else "bins", self.bins),
        ]
        for option, name, value in given:
            if value is not None:
                if name not in known:
                    raise InputError(f"The method {self.method} takes no {option}. Leave it out.")
                chosen[name] = value
        return kind(**chosen)

    def _systematics(self, physics: Physics, reading: Reading) -> Iterator[Any]:
        for part, error in (("signal", self.signal_error), ("background", self.background_error)):
            if error:
                yield hc.Normalisation(part, error, applies_to=part, per_category=True)
        for name, text in parsing.pairs(self.shape, "--shape").items():
            sides = [physics.source([paths], reading) for paths in parsing.listed([text])]
            if not 1 <= len(sides) <= 2:
                raise InputError(f"--shape takes NAME=UP or NAME=UP,DOWN, not {name}={text}.")
            yield hc.Shape(name, up=sides[0], down=sides[1] if len(sides) > 1 else None)
