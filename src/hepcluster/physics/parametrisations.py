"""Other sets of parameters for the three couplings."""

from hepcluster._support.checks import require_known
from hepcluster.physics.parameters import DEFAULT_PARAMETERS, Parameters, check_parameters

_GEV2_IN_TEV2 = 1e-6


def parametrisation(
    name: str, *, parameters: Parameters = DEFAULT_PARAMETERS
) -> dict[str, dict[str, float]]:
    """Each coupling as a linear function of other parameters: {coupling: {parameter: factor}}.

    | coupling          | "alpha"                   | "dimension-six"        |
    |-------------------|---------------------------|------------------------|
    | delta_g1z         | alpha_w_phi / cos^2 theta | c_w m_Z^2 / 2          |
    | delta_kappa_gamma | alpha_w_phi + alpha_b_phi | (c_w + c_b) m_W^2 / 2  |
    | lambda_gamma      | alpha_w                   | 3 g^2 m_W^2 c_www / 2  |

    The alphas are LEP's. Each c stands for c / Lambda^2 in TeV^-2, and g = e / sin theta.

    Examples:
        >>> import hepcluster as hc
        >>> hc.parametrisation("alpha")["delta_kappa_gamma"]
        {'alpha_w_phi': 1.0, 'alpha_b_phi': 1.0}
    """
    require_known(name, ("alpha", "dimension-six"), "parametrisation")
    check_parameters(parameters)
    if name == "alpha":
        return {
            "delta_g1z": {"alpha_w_phi": 1 / (1 - parameters.sin2_theta)},
            "delta_kappa_gamma": {"alpha_w_phi": 1.0, "alpha_b_phi": 1.0},
            "lambda_gamma": {"alpha_w": 1.0},
        }
    half_w, half_z = (_GEV2_IN_TEV2 * mass**2 / 2 for mass in (parameters.m_w, parameters.m_z))
    return {
        "delta_g1z": {"c_w": half_z},
        "delta_kappa_gamma": {"c_w": half_w, "c_b": half_w},
        "lambda_gamma": {"c_www": 3 * parameters.e2 / parameters.sin2_theta * half_w},
    }
