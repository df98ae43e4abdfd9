"""The commands that fit."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import hepcluster as hc
from hepcluster._support.garbage import import_for_good
from hepcluster.cli import parsing, request
from hepcluster.cli.groups import Physics, Reading, Scheduler
from hepcluster.cli.intervals import Construction
from hepcluster.cli.model import Model
from hepcluster.cli.output import Outputs, check_outputs, save_contours, show

_DEMO_PICTURE = Path("hepcluster-demo.png")


def demo() -> None:
    """Fit the package's own simulated events by two methods, and draw the contours."""
    check_outputs([_DEMO_PICTURE], [])
    show(
        "The data are simulated: one experiment of 50.23/pb at 183 GeV, made with Pythia 8 at the\n"
        "Standard Model, where both couplings are 0. The first run is slower, as it compiles.\n"
    )
    events = {
        name: hc.attach_coefficients(hc.read(path), diagrams="cc03")
        for name, path in hc.demo_files().items()
    }
    results = []
    for method in ("cluster", "iterative"):
        results.append(
            hc.fit(
                events["data"],
                events["signal"],
                background=events["background"],
                luminosity=50.23,
                couplings=["lambda_gamma", "delta_g1z"],
                method=method,
            )
        )
        show(results[-1])
        show("")
    save_contours(results, _DEMO_PICTURE, "Simulated data: 50.23/pb at 183 GeV")
    show(f"The contours are in {_DEMO_PICTURE}")


def fit(
    data: Annotated[
        list[str], typer.Argument(help="The data's files, or one analysis file (.toml).")
    ],
    model: Model,
    physics: Physics,
    outputs: Outputs,
    construction: Construction,
    reading: Reading,
    scheduler: Scheduler,
    with_linear: Annotated[
        bool, typer.Option("--with-linear", help="Show the linear fit beside the full one.")
    ] = False,
) -> None:
    """Fit couplings to data. The simulation is read in chunks."""
    import_for_good("hepcluster.source", "hepcluster.inference.fit")
    if not any(map(request.is_analysis_file, data)):
        arguments, inputs = request.from_flags(data, model, physics, reading)
    elif len(data) == 1:
        arguments, inputs = request.from_file(data[0], model, physics, reading, with_data=True)
    else:
        raise hc.InputError("Give one analysis file and no other: it names the data itself.")
    if with_linear and arguments.get("linear"):
        raise hc.InputError("--with-linear adds to a full fit, but this one is linear already.")
    outputs.check(inputs)
    construction.check(arguments["couplings"])
    linear, belt, more = None, None, dict[str, Any]()
    with scheduler.executor() as executor:
        result = hc.fit(executor=executor, **arguments)
        outputs.store(result)
        if with_linear:
            arguments["linear"] = True
            linear = hc.fit(executor=executor, **arguments)
            show("")
            outputs.show(linear)
            more["linear_fit"] = json.loads(linear.to_json())
            outputs.add_to_json(result, more)
        if construction.feldman_cousins and result._has_minimum:
            belt, more["feldman_cousins"] = construction.run(result, executor)
            outputs.add_to_json(result, more)
            show("")
            show(belt)
        elif construction.feldman_cousins:
            show("No pseudo-experiments are run for a fit that is not valid.")
    outputs.finish(result, linear, belt)


def combine(
    results: Annotated[list[Path], typer.Argument(help="Files from `fit --save`.")],
    outputs: Outputs,
    separate: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Nuisance parameters that the results do not share."),
    ] = None,
) -> None:
    """Combine saved results by adding their likelihoods."""
    outputs.check(results)
    result = hc.combine_results(*map(hc.load, results), separate=parsing.listed(separate))
    outputs.store(result)
    outputs.finish(result)
