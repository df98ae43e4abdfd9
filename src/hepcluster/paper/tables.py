"""Tables 1 to 3, with each of the paper's rows above ours."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, TypeAlias

from hepcluster._support.formatting import decimals_for
from hepcluster._support.tables import ShownAsTables, Table
from hepcluster.inference.results.report import LEVELS
from hepcluster.paper.published import G1, INDEPENDENT_SETS, KAPPA, LAMBDA
from hepcluster.paper.record import PAPER

Row: TypeAlias = Mapping[str, Any]

_SHORT = {LAMBDA: "lambda", G1: "g1z", KAPPA: "kappa"}
_COVERAGE = {f"{100 * cl:g}%": f"coverage/{cl}" for cl in LEVELS}
# Headings, and the figures below them. "{}" stands for each coupling in turn.
_OF_PAIRS = {"sd {}": "spread/{}", "rho": "correlation", "bias {}": "mean/{}", **_COVERAGE}
_OF_ONE = {
    "bias": "mean/{}",
    "sd": "spread/{}",
    "mean error": "mean_error/{}",
    "pull sd": "pull_width/{}",
    **_COVERAGE,
}
_DETAILS = {
    "core {}": "core_width/{}",
    "RMS ratio {}": "rms_over_unbinned/{}",
    "several minima": "several_minima",
}
_DETAILS_OF_PAIRS = {
    "mean error {}": "mean_error/{}",
    "mean rho": "mean_correlation",
    "pull sd {}": "pull_width/{}",
    **_DETAILS,
}
_LEGEND = (
    "sd: the standard deviation of the estimates. 68.3%, 95%: how often the likelihood region of "
    "that level holds the truth. 0.21(1) is 0.21 +- 0.01."
)
_LEGEND_OF_DETAILS = (
    "mean error, mean rho: of what single fits report. core: half the range of the central 68.3% "
    "of the estimates. RMS ratio: the RMS error over that of the unbinned fit of the same sets "
    "with a perfect detector."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ShownAsTables):
    """Our tables beside the paper's. `numbers` is the content of the JSON file."""

    numbers: Mapping[str, Any]

    def __repr__(self) -> str:
        sets = self.numbers["sizes"]["independent_sets"]
        return f"<Comparison with DEMO-HEP 98/03: Tables 1 to 3 from {sets} sets>"

    def _tables(self) -> list[Table]:
        tables, said = [], set[str]()
        for number, rows in self.numbers["tables"].items():
            table = main_table(number, rows)
            tables.append(replace(table, notes=[note for note in table.notes if note not in said]))
            said.update(table.notes)
        return tables


def main_table(number: str, rows: Sequence[Row]) -> Table:
    couplings, ours = rows[0]["couplings"], _ours(rows)
    subject = "one coupling at a time" if len(couplings) == 1 else " and ".join(couplings)
    sets = f"{ours[0]['experiments']} independent sets (the paper: {INDEPENDENT_SETS})"
    failed = "; ".join(f"{r['failures']} of {_name(r)}" for r in ours if r["failures"]) or "none"
    notes = dict.fromkeys(note for row in ours for note in row["notes"])
    return _table(
        f"Table {number}: {subject}, {sets}",
        rows,
        _OF_ONE if len(couplings) == 1 else _OF_PAIRS,
        [_LEGEND, f"Failed fits, which Table {number} leaves out: {failed}.", *notes],
    )


def details_table(number: str, rows: Sequence[Row]) -> Table:
    columns = _DETAILS if len(rows[0]["couplings"]) == 1 else _DETAILS_OF_PAIRS
    return _table(f"Table {number}, in more detail", _ours(rows), columns, [_LEGEND_OF_DETAILS])


def markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cell.strip() for cell in cells)} |"

    def emphasised(label: str) -> str:
        return label if label.startswith(" ") else f"**{label}**"

    rule = ["---", *["--:"] * (len(table.header) - 1)]
    body = [line([emphasised(label), *cells]) for label, *cells in table.rows]
    grid = "\n".join([line(table.header), line(rule), *body])
    return "\n\n".join([f"## {table.title}", grid, *table.notes]) + "\n"


def _ours(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["source"] != PAPER]


def _group(row: Row) -> str:
    first, *others = row["couplings"]
    return str(row["technique"]) if others else f"{_SHORT[first]}: {row['technique']}"


def _name(row: Row) -> str:
    return f"{row['source']} ({_group(row)})"


def _table(title: str, rows: Sequence[Row], columns: Mapping[str, str], notes: list[str]) -> Table:
    header = ["", *(heading for heading, _ in _columns(columns, rows[0]["couplings"]))]
    lines = []
    for group, members in groupby(rows, _group):
        lines.append([group, *[""] * (len(header) - 1)])
        for row in members:
            cells = (_cell(row, figure) for _, figure in _columns(columns, row["couplings"]))
            lines.append([f"  {row['source']}", *cells])
    return Table(title, header, lines, notes)


def _columns(columns: Mapping[str, str], couplings: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Headings and figures. Single couplings share a table, so there no heading names one."""
    for heading, figure in columns.items():
        for name in couplings if "{}" in figure else couplings[:1]:
            short = _SHORT[name] if len(couplings) > 1 else ""
            yield heading.format(short).strip(), figure.format(name)


def _cell(row: Row, figure: str) -> str:
    if figure not in row["figures"]:
        return ""
    value, error = (row["figures"][figure][part] for part in ("value", "error"))
    if figure.startswith(("coverage", "several_minima")):
        return f"{compact(100 * value, 100 * error, 0)}%"
    if row["source"] == PAPER:
        return compact(value, error, 2 if round(value, 2) == value else 3)
    # One digit of the error, or two if it starts with 1 or 2.
    return compact(value, error, max(decimals_for(error / 3) - 2, 0))


def compact(value: float, error: float, decimals: int) -> str:
    """A value with the error of its last digits in brackets. No error is rounded down to 0."""
    return f"{value:z.{decimals}f}({max(round(error * 10**decimals), 1)})"
