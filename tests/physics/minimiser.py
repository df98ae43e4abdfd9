"""The kinematic fit by a general minimiser."""

import numpy as np
from physics.w_pairs import mass
from scipy.optimize import minimize


def by_scipy(measured, error, r, sqrt_s=183.0, photon_pz=0.0):
    """The same chi^2, with the neutrino free and conservation as four explicit constraints.

    A photon starts at `photon_pz`, and stays along that beam.
    """
    energy = np.linalg.norm(measured[0, :3])
    direction = np.append(measured[0, :3] / energy, 1.0)

    def jet(p, pulls):
        p = p / r.jet_response
        length = np.linalg.norm(p[:3])
        around = np.cross([0, 0, 1], p[:3])
        around /= np.linalg.norm(around)
        sideways = r.jet_angle * (pulls[1] * np.cross(around, p[:3]) + pulls[2] * length * around)
        lost = pulls[3] * r.beam_loss * (p[2] / length) ** 12 * np.array([0, 0, np.sign(p[2]), 1])
        relative = max(r.jet_energy / np.sqrt(p[3]), r.jet_energy_floor)
        return p * (1 + pulls[0] * relative) + np.append(sideways, 0) + lost

    def momenta(x):
        neutrino = 10 * np.append(x[9:12], np.linalg.norm(x[9:12]))
        jets = jet(measured[1], x[:4]), jet(measured[2], x[4:8])
        return np.array([10 * x[8] * direction, neutrino, *jets])

    def chi2(x):
        p = momenta(x)
        masses = np.array([mass(p[0] + p[1]), mass(p[2] + p[3])])
        lepton = (p[0, 3] / energy - 1) / error
        return x[:8] @ x[:8] + np.sum(((masses - 80.4) / r.w_mass) ** 2) + lepton**2 + x[12] ** 2

    per_pull = r.photon_energy * sqrt_s * np.array([0, 0, np.sign(photon_pz), photon_pz != 0])

    def imbalance(x):
        return momenta(x).sum(axis=0) + x[12] * per_pull - [0, 0, 0, sqrt_s]

    start = np.concatenate([np.zeros(8), [energy], -measured[:, :3].sum(axis=0), [0]]) / 10
    if photon_pz:
        start[11], start[12] = start[11] - photon_pz / 10, photon_pz / per_pull[2]
    conserved = {"type": "eq", "fun": imbalance}
    found = minimize(chi2, start, method="SLSQP", constraints=conserved, options={"ftol": 1e-9})
    assert found.success
    return found.fun, momenta(found.x)


def in_given_order(fit, measured):
    """The fit has the harder jet first."""
    swapped = measured[1, 3] < measured[2, 3]
    return fit._replace(momenta=np.where(swapped, fit.momenta[[0, 1, 3, 2]], fit.momenta))
