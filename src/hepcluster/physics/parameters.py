"""The electroweak inputs."""

import math
from dataclasses import dataclass, fields

from hepcluster._support.checks import positive_number
from hepcluster.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Masses and widths of the W and Z in GeV, and the Fermi constant in GeV^-2.

    All couplings follow from these and are real: sin^2 theta = 1 - m_W^2 / m_Z^2 and
    e^2 = 4 sqrt(2) G_F m_W^2 sin^2 theta. The widths are inputs: they do not follow the masses.

    Examples:
        >>> import hepcluster as hc
        >>> round(hc.Parameters(m_w=80.37).sin2_theta, 4)
        0.2232
    """

    m_w: float = 80.4
    gamma_w: float = 2.09
    m_z: float = 91.1876
    gamma_z: float = 2.4952
    g_f: float = 1.1663787e-5

    def __post_init__(self) -> None:
        for field in fields(self):
            value = positive_number(getattr(self, field.name), field.name)
            object.__setattr__(self, field.name, value)
        if self.m_w >= self.m_z:
            raise InputError(
                f"m_w ({self.m_w:g}) must be below m_z ({self.m_z:g}), since their ratio is the "
                "cosine of the weak mixing angle. Give both in GeV."
            )
        for width, mass in (("gamma_w", "m_w"), ("gamma_z", "m_z")):
            if getattr(self, width) >= getattr(self, mass):
                raise InputError(
                    f"{width} ({getattr(self, width):g}) must be below {mass} "
                    f"({getattr(self, mass):g}). Give both in GeV."
                )

    @property
    def sin2_theta(self) -> float:
        """The squared sine of the weak mixing angle."""
        return 1 - (self.m_w / self.m_z) ** 2

    @property
    def e2(self) -> float:
        """The squared electric charge, 4 pi alpha."""
        return 4 * math.sqrt(2) * self.g_f * self.m_w**2 * self.sin2_theta


DEFAULT_PARAMETERS = Parameters()


def check_parameters(parameters: object) -> None:
    """Refuse anything but a `Parameters`."""
    if not isinstance(parameters, Parameters):
        raise InputError(
            f"parameters must be a Parameters, such as Parameters(m_w=80.37), not {parameters!r}."
        )
