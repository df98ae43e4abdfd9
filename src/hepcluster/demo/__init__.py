"""Small simulated ntuples that ship with the package. `README.md` here says how they were made."""

from collections.abc import Mapping
from pathlib import Path


def demo_files() -> Mapping[str, Path]:
    """The paths of "data", "signal" and "background": simulated events at 183 GeV.

    The data are one experiment of 50.23/pb at the Standard Model. All were generated with the
    CC03 diagrams, so attach their coefficients with `diagrams="cc03"`.

    Examples:
        >>> import hepcluster as hc
        >>> files = hc.demo_files()
        >>> list(files)
        ['data', 'signal', 'background']
        >>> len(hc.read(files["data"]))
        229
    """
    return {
        name: Path(__file__).with_name(f"{name}.root") for name in ("data", "signal", "background")
    }
