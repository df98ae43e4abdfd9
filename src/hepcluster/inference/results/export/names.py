"""Names that other programs accept."""

import re
from collections.abc import Iterable


def identifiers(names: Iterable[str]) -> list[str]:
    """Distinct names of letters, digits and underscores: "mu, 183 GeV" becomes mu_183_GeV."""
    taken: list[str] = []
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "bins"
        while plain in taken:
            plain += f"_{len(taken)}"
        taken.append(plain)
    return taken
