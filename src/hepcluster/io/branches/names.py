"""Finding branches by name, whatever their letter case and punctuation."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from hepcluster.errors import InputError

# The spellings of each component. ROOT's classes put an f before theirs.
SPELLINGS = {
    "px": ("px", "fx"),
    "py": ("py", "fy"),
    "pz": ("pz", "fz"),
    "pt": ("pt", "fpt"),
    "eta": ("eta", "feta"),
    "phi": ("phi", "fphi"),
    "p": ("p",),
    "theta": ("theta",),
    "e": ("e", "energy", "fe", "ft"),
    "mass": ("mass", "m", "fm"),
}
# The names that the vector package stores. Elsewhere they mean a position and a time, so they
# count only when no other spelling does, and only as a whole set.
_GEOMETRIC = {"px": "x", "py": "y", "pz": "z", "pt": "rho", "e": "t", "mass": "tau"}
_DIRECTIONS = (
    ("px", "py", "pz"),
    ("pt", "eta", "phi"),
    ("p", "theta", "phi"),
    ("pt", "theta", "phi"),
    ("p", "eta", "phi"),
    ("pt", "phi", "pz"),
)
_SYSTEMS = [(*space, last) for space in _DIRECTIONS for last in ("e", "mass")]
_INFIXES = ["".join(pair) for pair in product(("", "p4"), ("", "fcoordinates", "fp"))]


@lru_cache(maxsize=20_000)
def key_of(name: str) -> str:
    """What is left of a name without its letter case and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass(frozen=True)
class VectorMatch:
    """For each component of the coordinates that fit best, its branch if there is one."""

    branches: Mapping[str, str | None]

    @property
    def missing(self) -> list[str]:
        return [part for part, branch in self.branches.items() if branch is None]

    @property
    def found(self) -> dict[str, str]:
        return {part: branch for part, branch in self.branches.items() if branch is not None}


class Names:
    """The branch names of one file. With `exact`, no other spelling is tried."""

    def __init__(self, names: Iterable[str], where: str, *, exact: bool = False) -> None:
        self.all = dict.fromkeys(names)
        self.where = where
        self._by_key: dict[str, list[str]] = {}
        for name in () if exact else self.all:
            self._by_key.setdefault(key_of(name), []).append(name)

    def find(self, *spellings: str) -> str | None:
        """The branch with the first of these names that the file has."""
        for name in spellings:
            if name in self.all:
                return name
            if not (alike := self._by_key.get(key_of(name))):
                continue
            alike = [other for other in alike if other.casefold() == name.casefold()] or alike
            if len(alike) > 1:
                raise InputError(
                    f"{self.where}: {name!r} could be any of the branches {', '.join(alike)}. "
                    "Give the exact name, in `branches`."
                )
            return alike[0]
        return None

    def require(self, name: str, purpose: str) -> str:
        if (branch := self.find(name)) is None:
            raise InputError(
                f"{self.where}: there is no branch {name!r} {purpose}.{self.hint(name)} "
                "`hepcluster inspect` lists the branches."
            )
        return branch

    def nearest(self, name: str) -> list[str]:
        folded = {other.casefold(): other for other in self.all}
        return [folded[key] for key in difflib.get_close_matches(name.casefold(), folded, n=3)]

    def hint(self, name: str) -> str:
        nearest = self.nearest(name)
        return f" Nearest names: {', '.join(nearest)}." if nearest else ""

    def vector(self, stem: str, given: Mapping[str, str] | None = None) -> VectorMatch:
        """The branches of the four-vector `stem`, apart from the components that are `given`."""
        given = given or {}
        systems = [system for system in _SYSTEMS if set(given) <= set(system)]
        if not systems:
            raise InputError(
                f"{self.where}: {', '.join(given)} of {stem!r} belong to different coordinates. "
                "Give px, py and pz, or phi with pt or p and eta or theta; and e or mass."
            )
        if not given and not any(key_of(stem) in key_of(name) for name in self.all):
            return VectorMatch(dict.fromkeys(_SYSTEMS[0]))
        parts = {part: given.get(part) or self.find(*_spelled(stem, part)) for part in SPELLINGS}
        geometric = {
            **parts,
            **{part: self.find(f"{stem}_{name}") for part, name in _GEOMETRIC.items()},
            **given,
        }
        matches = [VectorMatch({part: parts[part] for part in system}) for system in systems]
        others = [VectorMatch({part: geometric[part] for part in system}) for system in systems]
        matches += [match for match in others if not match.missing]
        return min(matches, key=lambda match: len(match.missing))


@lru_cache(maxsize=1024)
def _spelled(stem: str, part: str) -> tuple[str, ...]:
    """The names that a four-vector's component may have."""
    names = [
        f"{stem}_{infix}_{spelling}" if infix else f"{stem}_{spelling}"
        for spelling in SPELLINGS[part]
        for infix in _INFIXES
    ]
    if part in _DIRECTIONS[0]:
        names.append(f"{stem}_momentum_{part[1]}")
    return (*names, f"{part}_{stem}")
