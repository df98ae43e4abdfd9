import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure

import hepcluster as hc


@pytest.fixture(autouse=True)
def no_windows():
    mpl.use("agg")
    yield
    plt.close("all")


@pytest.fixture
def ax():
    """Axes that need no backend. They must render, with the global settings as they were."""
    before = dict(dict.items(mpl.rcParams))
    figure = Figure(figsize=(7, 6), layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()
    assert dict(dict.items(mpl.rcParams)) == before


@pytest.fixture(scope="package")
def events(demo):
    return demo


@pytest.fixture(scope="package")
def fit(events):
    def run(couplings=("lambda_gamma", "delta_g1z"), **options):
        return hc.fit(**events, luminosity=50.23, couplings=couplings, **options)

    return run


@pytest.fixture(scope="package")
def result(fit):
    return fit(method="grid")


@pytest.fixture(scope="package")
def unsettled(fit):
    start = {"lambda_gamma": 2.0}
    return fit("lambda_gamma", method=hc.Iterative(around=start, max_iterations=1))
