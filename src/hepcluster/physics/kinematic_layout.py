"""Where the kinematic fit keeps its numbers.

Events lie side by side in tiles of `LANES`, so that the loops over them vectorise. They are set up
and finished there. Between the two, each is minimised in a lane of a buffer. A round tries one
point in every lane, and a lane that is done takes the next event. An event's result does not depend
on its neighbours.
"""

from typing import NamedTuple

from hepcluster._support.arrays import Floats
from hepcluster._support.kernels import kernel
from hepcluster.physics.lanes import LANES, Momentum, Offset, dot, get, helper, rows

(
    # A tile and the buffer both have these. The jets' sum, its covariance by rows from the diagonal
    # on, and chi^2 for a shrink of 1.
    SUM, COVARIANCE, STIFFNESS,
    # The lepton's u and energy, and 1 / that energy's error, which is 0 in a fit as a tau.
    DIRECTION, MEASURED, PRECISION, SQRT_S,
    # The point that is tried first, or now.
    POINT,
    IN_BOTH,
) = rows(4, 10, 1, 4, 1, 1, 1, 10)  # fmt: skip
(
    _,
    # A tile has the lepton's code, the particles before the fit or after it, the variances of each
    # jet's relative energy and of its loss, and the best fit so far.
    CODE, LEPTON, NEUTRINO, JETS, VARIANCES, BEST_POINT, BEST_CHI2,
    TILE_SIZE,
) = rows(IN_BOTH // LANES, 1, 4, 4, 2 * 4, 2 * 2, 10, 1)  # fmt: skip
# A point or a step is Y, the whole shift of the jets' sum, their shrink, and the photon's pull.
Y, SHIFT, SHRINK, PHOTON, _ = rows(4, 4, 1, 1)

NOTHING = (0.0, 0.0, 0.0, 0.0)

stage = kernel(fastmath={"contract"})


class Settings(NamedTuple):
    m_w: float
    w_mass: float
    jet_response: float
    jet_energy: float
    jet_energy_floor: float
    jet_angle: float
    beam_loss: float
    electron_energy: float
    muon_energy: float
    # Its sign is that of the photon's pz.
    photon_energy: float


@helper
def unit_photon(buffer: Floats, lane: Offset, settings: Settings) -> Momentum:
    """The photon's momentum for a pull of 1."""
    along = settings.photon_energy * buffer[SQRT_S + lane]
    return 0.0, 0.0, along, abs(along)


@helper
def recoil(buffer: Floats, lane: Offset, jets: Momentum) -> tuple[Momentum, float]:
    """The leptonic pair L, and the lepton's energy L^2 / (2 L.u)."""
    pair = (-jets[0], -jets[1], -jets[2], buffer[SQRT_S + lane] - jets[3])
    return pair, 0.5 * dot(pair, pair) / dot(pair, get(buffer, DIRECTION + lane))
