"""Sets of couplings of the three-boson vertex, and the constraints that leave LEP's three."""

from collections.abc import Iterable
from typing import NamedTuple

from hepcluster._support.checks import require_known
from hepcluster._support.field_names import BEYOND_LEP, COUPLINGS, GENERAL_COUPLINGS, VERTICES
from hepcluster.errors import InputError
from hepcluster.physics.parameters import Parameters
from hepcluster.polynomial.algebra import term_count

CP_ODD = tuple(name for name in GENERAL_COUPLINGS if name.startswith("g4") or "tilde" in name)


def lep_constraints(parameters: Parameters) -> dict[str, dict[str, float]]:
    """The general couplings that LEP's three move, as {general: {LEP's: factor}}.

    kappa_Z = g1_Z - (kappa_gamma - 1) tan^2 theta, and lambda_Z = lambda_gamma.
    """
    tan2 = parameters.sin2_theta / (1 - parameters.sin2_theta)
    return {
        **{name: {name: 1.0} for name in COUPLINGS},
        "delta_kappa_z": {"delta_g1z": 1.0, "delta_kappa_gamma": -tan2},
        "lambda_z": {"lambda_gamma": 1.0},
    }


class Vertex(NamedTuple):
    """Some couplings of the general vertex, or of LEP's. The others are 0."""

    general: bool
    couplings: tuple[str, ...]

    @classmethod
    def whole(cls, general: bool) -> "Vertex":
        return cls(general, GENERAL_COUPLINGS if general else COUPLINGS)

    @property
    def terms(self) -> int:
        return term_count(len(self.couplings))

    def among(self, kept: Iterable[bool]) -> "Vertex":
        names = (name for name, keep in zip(self.couplings, kept, strict=True) if keep)
        return Vertex(self.general, tuple(names))

    def holds(self, other: "Vertex") -> bool:
        """Whether the other's terms are among this one's."""
        comparable = self.general == other.general or not other.couplings
        return comparable and set(other.couplings) <= set(self.couplings)


LEP = Vertex.whole(general=False)


def check_vertex(vertex: object, couplings: object = None) -> Vertex:
    """The vertex that a user's options name, with its couplings in their standard order."""
    whole = Vertex.whole(require_known(vertex, VERTICES, "vertex") == "general")
    if couplings is None:
        return whole
    if isinstance(couplings, str):
        couplings = [name.strip() for name in couplings.split(",")]
    names = list(couplings) if isinstance(couplings, Iterable) else []
    for name in names:
        if not whole.general and name in BEYOND_LEP:
            raise InputError(
                f"{name} is a coupling of the general vertex alone. Add vertex='general', under "
                "which LEP's constraints no longer tie the Z's kappa and lambda to the others."
            )
        require_known(name, whole.couplings, "coupling")
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"couplings must name one or more couplings, each once, not {couplings!r}."
        )
    return whole.among(name in names for name in whole.couplings)
