"""From a folder's name to the files in it."""

import tempfile
from pathlib import Path

from hepcluster._support.checks import whole_number
from hepcluster._support.files import PathLike, atomic_write, check_output, json_text
from hepcluster._support.parallel import local_executor
from hepcluster.errors import InputError
from hepcluster.paper.figures import FIGURES
from hepcluster.paper.programme import Measurements, measure
from hepcluster.paper.published import TABLES
from hepcluster.paper.record import numbers_of
from hepcluster.paper.samples import FULL, QUICK
from hepcluster.paper.tables import Comparison, details_table, main_table, markdown

_NUMBERS = "numbers.json"
_TABLE_FILES = {str(number): f"table{number}.md" for number in TABLES}
_FIGURE_FILES = {f"figure{number:02}.png": draw for number, draw in enumerate(FIGURES, 1)}
_DOTS_PER_INCH = 110


def reproduce(
    outdir: PathLike, *, quick: bool = False, seed: int = 0, workers: int | None = None
) -> Comparison:
    """Simulate the paper's samples, repeat its fits, and write its tables and figures.

    Args:
        outdir: the folder for table1.md to table3.md, numbers.json and figure01.png to
            figure11.png. It is created if needed, and files of those names are replaced.
        quick: small samples and a few sets, which show that everything runs but measure little.
        seed: the numbers follow from it alone.
        workers: local processes for the pseudo-experiments; by default one for each core.

    Returns:
        The three tables, which print with the paper's numbers above ours.
    """
    seed = whole_number(seed, "seed", 0, 2**63)
    local_executor(workers)  # Bad arguments are refused before the work, not minutes into it.
    folder = _prepared(outdir)
    return write(measure(QUICK if quick else FULL, seed, workers), folder)


def write(made: Measurements, folder: Path) -> Comparison:
    numbers = numbers_of(made)
    json_text(numbers, folder / _NUMBERS)
    for number, rows in numbers["tables"].items():
        tables = main_table(number, rows), details_table(number, rows)
        with atomic_write(folder / _TABLE_FILES[number]) as partial:
            partial.write_text("\n".join(map(markdown, tables)), encoding="utf-8")
    for name, draw in _FIGURE_FILES.items():
        with atomic_write(folder / name) as partial:
            draw(made).savefig(partial, dpi=_DOTS_PER_INCH)
    return Comparison(numbers)


def _prepared(outdir: PathLike) -> Path:
    folder = Path(outdir).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot use it as a folder to write in ({error.strerror or error}). "
            "Choose another place."
        ) from error
    for name in (_NUMBERS, *_TABLE_FILES.values(), *_FIGURE_FILES):
        check_output(folder / name)
    return folder
