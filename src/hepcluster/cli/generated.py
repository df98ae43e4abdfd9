"""Samples from our own generator, one for each run that `--luminosity` names."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from typer import Option

import hepcluster as hc
from hepcluster._support.parallel import run_with_progress
from hepcluster.cli import parsing
from hepcluster.cli.groups import Physics, Reading
from hepcluster.errors import InputError

_OF_RUNS = ("sqrt_s", "polarisation")


@dataclass(frozen=True, kw_only=True)
class Generation:
    events: Annotated[int, Option(help="Without --signal: how many to generate for each run.")] = (
        200_000
    )
    channels: Annotated[str, Option(help="Without --signal: the leptons.")] = "e,mu"
    detector: Annotated[str, Option(help="Without --signal: ild, delphi or perfect.")] = "ild"
    isr: Annotated[bool, Option(help="Without --signal: initial-state radiation.")] = True
    max_cos_electron: Annotated[
        float | None,
        Option(help="Without --signal: the cut on electrons' |cos theta|, as for `simulate`."),
    ] = None
    seed: Annotated[int, Option(help="Without --signal: the generator's.")] = 0

    def signal(self, luminosity: Any, physics: Physics, reading: Reading) -> Any:
        """The runs' events at the Standard Model, with their coefficients."""
        import awkward as ak

        if idle := [name for name in parsing.flags_given(reading) if name not in _OF_RUNS]:
            raise InputError(f"{parsing.flag(idle[0])} is an option of files. Give --signal.")
        runs = _runs(luminosity, reading)
        tasks = (partial(self._sample, number, *run, physics) for number, run in enumerate(runs))
        return ak.concatenate(list(run_with_progress("Generating", tasks, len(runs), None)))

    def description(self, physics: Physics, has_background: bool) -> str:
        return (
            f"{'The signal is' if has_background else 'Signal alone,'} from hepcluster's "
            f"tree-level generator: {self.events:,} events a run, "
            f"leptons {self.channels}, {physics.diagrams or 'all'} diagrams, "
            f"{'with' if self.isr else 'no'} radiation, {self.detector} detector, seed {self.seed}."
        )

    def _sample(
        self, number: int, sqrt_s: float, beams: tuple[float, float], physics: Physics
    ) -> Any:
        import awkward as ak
        import numpy as np

        from hepcluster._support.checks import whole_number
        from hepcluster._support.field_names import POLARISATION

        seeds = np.random.SeedSequence([whole_number(self.seed, "--seed", 0, 2**63 - 1), number])
        cut: dict[str, Any] = (
            {} if self.max_cos_electron is None else {"max_cos_electron": self.max_cos_electron}
        )
        events = hc.simulate(
            self.events,
            sqrt_s=sqrt_s,
            polarisation=beams,
            channels=parsing.listed([self.channels]),
            detector=self.detector,
            isr=self.isr,
            diagrams=physics.diagrams or "all",
            seed=int(seeds.generate_state(1)[0]),
            **cut,
        )
        for name, value in zip(POLARISATION, beams, strict=True):
            events = ak.with_field(events, value, name)
        matching = (
            {"perfect": True} if self.detector == "perfect" else {"resolutions": self.detector}
        )
        options: dict[str, Any] = physics.options()
        options |= {name: value for name, value in matching.items() if not options.get(name)}
        return hc.attach_coefficients(events, **options)


def _runs(luminosity: Any, reading: Reading) -> list[tuple[float, tuple[float, float]]]:
    """Energies and beams, from the luminosity's keys and the two flags."""
    from hepcluster.inference.inputs.luminosity import by_energy, checked_luminosity
    from hepcluster.inference.inputs.run_luminosity import by_run

    table, beams = checked_luminosity(luminosity), reading.options().get("polarisation")
    keys: list[tuple[Any, Any]] = [*by_run(table)] or [(x, None) for x in by_energy(table)]
    runs = []
    for energy, own in keys or [(None, None)]:
        for name, in_key, flag in zip(
            _OF_RUNS, (energy, own), (reading.sqrt_s, beams), strict=True
        ):
            if in_key is not None and flag is not None:
                raise InputError(
                    f"{parsing.flag(name)} repeats what --luminosity says. Leave it out."
                )
        if (sqrt_s := reading.sqrt_s if energy is None else energy) is None:
            raise InputError(
                "Give --signal, or an energy to generate at: --sqrt-s 240, or one for each run, as "
                "in --luminosity 240=5e6 --luminosity 250,-0.8,0.3=9e5."
            )
        runs.append((sqrt_s, own or beams or (0.0, 0.0)))
    return runs
