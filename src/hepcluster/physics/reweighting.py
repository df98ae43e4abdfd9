"""The matrix element at the true fermions, and the weights that follow from it."""

import numpy as np
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Floats
from hepcluster._support.kernels import map_blocks
from hepcluster._support.polarisation import for_each_event
from hepcluster.physics.event_fields import EventFields, Truth
from hepcluster.physics.matrix_element import Theory, coefficient_matrix
from hepcluster.physics.parameters import Parameters
from hepcluster.physics.rest_frame import massless_at_rest
from hepcluster.polynomial.algebra import monomials, terms_among

# Rows that are a power of two apart would compete for the same lines of the processor's cache.
BLOCK = 8192 + 64


def true_matrix(fields: EventFields, truth: Truth, theory: Theory, beams: ArrayLike) -> Floats:
    """The coefficients at the signal's true fermions, with shape (terms, events).

    `beams` has shape (2,) or (2, events).
    """
    size = len(truth.pdgid)
    matrix = np.empty((theory.vertex.terms, size))
    pairs = for_each_event(beams, size)

    def work(start: int, stop: int) -> None:
        at = slice(start, stop)
        fermions = massless_at_rest(truth.momenta.block(at))
        block = coefficient_matrix(fermions, truth.pdgid[at], theory, pairs[:, at])
        block[0, ~np.isfinite(fermions[0, 3] + fermions[2, 3])] = np.nan
        matrix[:, at] = block

    map_blocks(work, size, BLOCK)
    # Like helicities make few kinds of event, and have no matrix element for the others.
    alike = pairs[0] * pairs[1] == 1
    fields.refuse(
        ~(np.isfinite(matrix).all(axis=0) & ((matrix[0] > 0) | alike)),
        "the signal's true fermions have no matrix element: a pair of them has no mass, or an "
        "electron runs exactly along its beam",
        "Check the true four-vectors, or cut those events away.",
    )
    return matrix


def evaluate(matrix: Floats, terms: Floats) -> Floats:
    """Each event's sum of coefficients times terms, added in an order that never varies."""
    total = np.zeros(matrix.shape[1])
    for coefficient, term in zip(matrix, terms, strict=True):
        total += coefficient * term
    return total


def as_generated(
    fields: EventFields,
    truth: Truth,
    parameters: Parameters,
    beams: Floats,
    known: tuple[Theory, Floats] | None = None,
) -> Floats:
    """Each signal event's squared matrix element at its own couplings and diagrams, for `beams`.

    `known` is a `true_matrix` for these beams, which is used where it serves.
    """
    with np.errstate(all="ignore"):
        generated, point = np.zeros(len(truth.pdgid)), monomials(truth.couplings.T).T
    for cc03 in (False, True):
        if not (rows := truth.cc03 == cc03).any():
            continue
        if known and known[0].cc03 == cc03 and known[0].vertex.holds(truth.vertex):
            matrix = known[1][terms_among(known[0].vertex.couplings, truth.vertex.couplings)]
        else:
            matrix = true_matrix(fields, truth, Theory(cc03, parameters, truth.vertex), beams)
        with np.errstate(all="ignore"):
            generated = np.where(rows, evaluate(matrix, point), generated)
    fields.refuse(
        ~(np.isfinite(generated) & (generated > 0)),
        "the matrix element is not positive at the couplings that they were generated with",
        "Check the gen_ fields, and that beams of these helicities can make such events.",
    )
    return generated
