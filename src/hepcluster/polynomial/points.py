"""Which weights are points in the couplings, and where they lie: by names, header, or both."""

import re
from collections.abc import Mapping, Sequence

from hepcluster._support.checks import warn
from hepcluster.errors import InputError
from hepcluster.polynomial.header_points import HELD, NO_POINT, POINT, SOURCE, Annotation
from hepcluster.polynomial.named_points import Point, is_numbering, point_of

SOURCES = ("names", "header")
_CHOOSE = 'Say which is right, with points="header" or points="names", or list the points.'
# MadGraph's cards have seven digits.
_CARD_PRECISION = 1e-6
# What a coupling is called if the parameter card does not name it.
_BLOCK_AND_INDEX = re.compile(r".+_\d+")


def find_points(
    names: Sequence[str], annotations: Sequence[Annotation], source: str | None
) -> dict[int, Point]:
    """The point of each column that has one. Without a `source`, names and header must agree."""
    stated = {} if source == "names" else _from_header(names, annotations)
    if source == "header" and not stated:
        raise InputError(
            "These weights carry no points from a header. `hc.read_lhe` attaches those of "
            "MadGraph's reweighting; they are not kept in ROOT files. Give `points`."
        )
    named: dict[int, Point] = {}
    for column, (name, annotation) in enumerate(zip(names, annotations, strict=True)):
        if source == "header" or (stated and annotation.get(POINT) == NO_POINT):
            continue
        try:
            if (point := point_of(name)) is not None:
                named[column] = point
        except InputError:
            if column not in stated:
                raise
    if named and is_numbering(list(named.values())):
        named = {}
    if stated:
        _warn_of_held(annotations[next(iter(stated))].get(HELD))
        named = _reconciled(names, named, stated)
    if not any(named.values()):
        raise InputError(
            f"The names of the weights ({listed(names)}) spell no points, as cHW_0p1 or "
            "EFTrwgt1_ctG_-1.2 would, and no MadGraph header states them. Give `points`."
        )
    return named


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [name if len(name) <= 40 else f"{name[:37]}..." for name in names[:most]]
    return ", ".join(shown) + (f" and {len(names) - most:,} more" if names[most:] else "")


def _from_header(names: Sequence[str], annotations: Sequence[Annotation]) -> dict[int, Point]:
    stated = {}
    for column, annotation in enumerate(annotations):
        if SOURCE in annotation and POINT not in annotation:
            raise InputError(
                f"These events were joined from samples whose headers put the weight "
                f"{names[column]!r} at different points. Find the coefficients of each sample "
                "before joining them."
            )
        if isinstance(annotation.get(POINT), Mapping):
            stated[column] = dict(annotation[POINT])
    return stated


def _warn_of_held(held: Mapping[str, float] | None) -> None:
    if held:
        values = listed([f"{name} = {value:g}" for name, value in held.items()], 8)
        warn(
            f"By the header, every point has {values}. The polynomial holds for those values: if "
            "they are couplings, its term `sm` is not the Standard Model."
        )


def _reconciled(
    names: Sequence[str], named: dict[int, Point], stated: dict[int, Point]
) -> dict[int, Point]:
    """The header's values under the names' spellings, which keep their capitals."""
    both = [column for column in named if column in stated]
    spellings = list(dict.fromkeys(coupling for point in named.values() for coupling in point))
    by_lower_case = {spelling.lower(): spelling for spelling in spellings}
    spelt = {}
    for coupling in dict.fromkeys(coupling for point in stated.values() for coupling in point):
        spelt[coupling] = by_lower_case.get(coupling.lower(), coupling)
        if _BLOCK_AND_INDEX.fullmatch(coupling):
            own = [stated[column].get(coupling, 0.0) for column in both]
            for spelling in spellings if any(own) else ():
                if all(map(_same, (named[column].get(spelling, 0.0) for column in both), own)):
                    spelt[coupling] = spelling
    points = dict(named)
    for column, point in stated.items():
        values = {spelt[coupling]: value for coupling, value in point.items()}
        said = named.get(column, values)
        for coupling in {**said, **values}:
            if not _same(said.get(coupling, 0.0), values.get(coupling, 0.0)):
                raise InputError(
                    f"The name of the weight {names[column]!r} and the header disagree: by the "
                    f"name {coupling} is {said.get(coupling, 0):g}, but the header has "
                    f"{listed([f'{c} = {v:g}' for c, v in values.items()]) or 'all at 0'}. "
                    + _CHOOSE
                )
        points[column] = {coupling: values.get(coupling, 0.0) for coupling in {**said, **values}}
    return dict(sorted(points.items()))


def _same(named: float, stated: float) -> bool:
    """Whether a name gives the header's value, perhaps rounded to two digits or more."""
    if abs(named - stated) <= _CARD_PRECISION * abs(stated):
        return True
    shortened = (float(f"{stated:.{decimals}e}") for decimals in range(1, 7))
    return named in shortened and float(f"{named:.0e}") != named
