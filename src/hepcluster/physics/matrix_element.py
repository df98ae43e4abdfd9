"""The squared matrix element of e+ e- -> l nu q q' as a polynomial in the couplings."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Floats, Ints, read_only_floats
from hepcluster._support.checks import check_polarisation, require_known
from hepcluster._support.field_names import DIAGRAMS
from hepcluster._support.kernels import map_blocks
from hepcluster._support.polarisation import UNPOLARISED, for_each_event
from hepcluster.errors import InputError
from hepcluster.physics.amplitudes import fill_coefficients, new_buffer
from hepcluster.physics.diagrams import Model
from hepcluster.physics.momenta import components, lepton_codes
from hepcluster.physics.parameters import DEFAULT_PARAMETERS, Parameters, check_parameters
from hepcluster.physics.vertex import LEP, Vertex, check_vertex
from hepcluster.polynomial.algebra import term_factors, terms_among
from hepcluster.polynomial.records import to_record

# The largest sum of |m^2| / s and |total momentum| / sqrt(s): well above float32's rounding.
_TOLERANCE = 1e-5
_BLOCK = 1 << 14
_NO_QUARKS = read_only_floats(np.empty((0, 0)))


class Theory(NamedTuple):
    """All that the coefficients depend on, beside the events and their beams."""

    cc03: bool
    parameters: Parameters
    vertex: Vertex = LEP


def matrix_element(
    lepton: Any,
    neutrino: Any,
    quark: Any,
    antiquark: Any,
    lepton_pdgid: Any,
    *,
    diagrams: str = "all",
    parameters: Parameters = DEFAULT_PARAMETERS,
    polarisation: tuple[float, float] = UNPOLARISED,
    vertex: str = "lep",
    couplings: str | Iterable[str] | None = None,
) -> ak.Array:
    """The coefficients of the squared tree-level matrix element, in GeV^-4.

    It is summed over colours and final spins, for one pair of quark flavours. The beams' helicities
    h count with the weights (1 + h- P-) (1 + h+ P+) / 4. The electron beam runs along +z.

    Args:
        lepton, neutrino, quark, antiquark: `vector` arrays (NumPy or Awkward) in GeV, massless and
            together at rest. The quark is the u beside a negative lepton, else the d.
        lepton_pdgid: one code, or one for each event; 11, 13 and 15 are the negative leptons.
        diagrams: "all" (10 diagrams, and 20 for electrons) or "cc03" (the 3 with two W bosons).
        parameters: the electroweak inputs.
        polarisation: (P-, P+) of the electron and positron beams, from -1 (left-handed) to 1.
        vertex: "lep" for three couplings with LEP's constraints, or "general" for the 14
            independent ones of Hagiwara, Peccei, Zeppenfeld and Hikasa.
        couplings: those of the vertex's couplings whose terms are wanted; by default all.

    Returns:
        A record for each event: `sm`, `delta_g1z`, ..., `lambda_gamma__lambda_gamma`. Three
        couplings make 10 terms, and 14 make 120.

    Examples:
        >>> import hepcluster as hc
        >>> import vector
        >>> lepton, neutrino, quark, antiquark = (
        ...     vector.array({"px": [px], "py": [py], "pz": [pz], "E": [45.0]})
        ...     for px, py, pz in [(36, 0, 27), (-36, 0, 27), (0, 36, -27), (0, -36, -27)]
        ... )
        >>> terms = hc.matrix_element(lepton, neutrino, quark, antiquark, 13)
        >>> len(terms.fields), bool(terms.sm[0] > 0)
        (10, True)
        >>> options = {"vertex": "general", "couplings": ["g4_z"], "polarisation": (-0.8, 0.3)}
        >>> hc.matrix_element(lepton, neutrino, quark, antiquark, 13, **options).fields
        ['sm', 'g4_z', 'g4_z__g4_z']
    """
    cc03 = require_known(diagrams, DIAGRAMS, "set of diagrams") == "cc03"
    check_parameters(parameters)
    theory = Theory(cc03, parameters, check_vertex(vertex, couplings))
    beams = check_polarisation(polarisation)
    fermions = {"lepton": lepton, "neutrino": neutrino, "quark": quark, "antiquark": antiquark}
    columns = [column for name, p in fermions.items() for column in components(p, name)]
    codes = lepton_codes(lepton_pdgid, "lepton_pdgid")
    lengths = dict(zip(fermions, map(len, columns[::4]), strict=True))
    if codes.ndim:
        lengths["lepton_pdgid"] = len(codes)
    if len(set(lengths.values())) > 1:
        raise InputError(
            f"Every array must have one entry for each event, but they have {lengths}."
        )
    matrix, suspect = _in_blocks(columns, codes, theory, beams)
    if suspect:
        raise InputError(_explain(np.reshape(columns, (4, 4, -1)), suspect))
    return to_record(matrix, theory.vertex.couplings)


def coefficient_matrix(
    momenta: Floats,
    lepton_pdgid: Ints | int,
    theory: Theory,
    beams: ArrayLike = UNPOLARISED,
) -> Floats:
    """The coefficients with shape (terms, events), without any check.

    `momenta` has shape (4, 4, events): lepton, neutrino, quark and antiquark; px, py, pz and e.
    They are massless and at rest. With all diagrams, an electron exactly along its own beam lies
    on the photon's pole, and its coefficients are not finite. `beams` are the two polarisations,
    with shape (2,) or (2, events).
    """
    columns = np.reshape(momenta, (16, -1))
    return _in_blocks(columns, lepton_pdgid, theory, beams)[0]


class Squared:
    """The coefficients of a block of events as a function of their fermions, which can vary."""

    def __init__(self, lepton_pdgid: Ints, theory: Theory, beams: ArrayLike = UNPOLARISED) -> None:
        size = len(lepton_pdgid)
        self.shape = theory.vertex.terms, size
        pairs = for_each_event(beams, size)
        self._settings = read_only_floats(lepton_pdgid), *map(_column, pairs)
        self._theory = _for_kernel(theory)
        self._buffer = new_buffer(theory.vertex.general)
        plain, scattering = _indices(size), _indices(0)
        if not theory.cc03 and (scatters := np.abs(lepton_pdgid) == 11).any():
            plain, scattering = (np.flatnonzero(x).view(np.uint64) for x in (~scatters, scatters))
        self._events = plain, scattering

    def folded(self, fermions: Floats) -> Floats:
        """`coefficient_matrix` summed over both assignments of the quarks.

        Further pairs of quarks may follow the first in `fermions`, and are summed over too.
        """
        rows, out = read_only_floats(fermions).reshape(4 * len(fermions), -1), np.empty(self.shape)
        self.fill(rows[:16], out, 0, rows[8:])
        return out

    def fill(
        self, columns: Iterable[Floats], out: Floats, start: int, quarks: Floats = _NO_QUARKS
    ) -> int:
        """Write to `out[:, start:]`, and return how many events have no matrix element."""
        plain, scattering = self._events
        rows, first = (*columns, *self._settings), np.uint64(start)
        return fill_coefficients(
            rows, quarks, plain, scattering, *self._theory, _TOLERANCE, self._buffer, out, first
        )


def _column(values: Floats) -> Floats:
    is_constant = len(values) > 0 and values.strides == (0,)
    return _constant(float(values[0]), len(values)) if is_constant else read_only_floats(values)


@lru_cache(maxsize=8)
def _constant(value: float, size: int) -> Floats:
    return read_only_floats(np.full(size, value))


@lru_cache(maxsize=8)
def _indices(size: int) -> Any:
    return np.arange(size, dtype=np.uint64)


@lru_cache(maxsize=16)
def _for_kernel(theory: Theory) -> tuple[Ints, Ints | None, bool, Model]:
    p = theory.parameters
    model = Model(p.m_w**2, p.m_w * p.gamma_w, p.m_z**2, p.m_z * p.gamma_z, p.sin2_theta, p.e2)
    general, names = theory.vertex
    whole = Vertex.whole(general).couplings
    pairs = np.array(term_factors(len(whole))) if general else None
    return terms_among(whole, names), pairs, bool(theory.cc03), model


def _in_blocks(
    columns: Sequence[Floats] | Floats, codes: Ints | int, theory: Theory, beams: ArrayLike
) -> tuple[Floats, int]:
    """The coefficients, and the number of events that have no matrix element."""
    size = len(columns[0])
    out = np.empty((theory.vertex.terms, size))
    all_codes = np.broadcast_to(codes, size)
    all_beams = for_each_event(beams, size)

    def work(start: int, stop: int) -> int:
        squared = Squared(all_codes[start:stop], theory, all_beams[:, start:stop])
        return squared.fill((read_only_floats(c[start:stop]) for c in columns), out, start)

    return out, sum(map_blocks(work, size, _BLOCK))


def _explain(momenta: Floats, suspect: int) -> str:
    """Why some events have no matrix element."""
    start = f"{suspect:,} of {momenta.shape[-1]:,} events have no matrix element: "
    if not np.isfinite(momenta).all() or (momenta[:, 3] <= 0).any():
        return start + "momenta must be finite and energies positive. Cut those events away."
    sqrt_s = momenta[:, 3].sum(axis=0)
    masses = np.abs(momenta[:, 3] ** 2 - (momenta[:, :3] ** 2).sum(axis=1))
    motion = np.abs(momenta[:, :3].sum(axis=0)).sum(axis=0)
    if (masses.sum(axis=0) / sqrt_s**2 + motion / sqrt_s > _TOLERANCE).any():
        return start + (
            "the four fermions must be massless and together at rest, but masses reach "
            f"{np.sqrt(masses.max()):.3g} GeV and the total momentum {motion.max():.3g} GeV. For "
            "momenta with masses or radiation, use attach_coefficients and its true_coefficients."
        )
    return start + (
        "they lie on a pole, as an electron exactly along its own beam does. Cut on the lepton's "
        "angle, or use diagrams='cc03'."
    )
