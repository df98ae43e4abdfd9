"""The hard process in records of the shapes that generators write."""

import numpy as np
import pytest

from hepcluster.io.layouts.history import History
from hepcluster.io.layouts.truth import Record

MOMENTA = {
    "down": [0, 0, -100, 100],
    "up": [0, 0, 100, 100],
    "soft": [0, 0, 0.1, 0.1],
    "l": [30, 0, 40, 50],
    "nu": [-30, 0, -40, 50],
    "q": [0, 48, 14, 50],
    "qbar": [0, -48, -14, 50],
    "other": [20, 20, 10, 30],
}
# Each line is id[:momentum][<mothers], with mothers counted from 1.
BEAMS = "11:up -11:down "
FOUR = "11:l<{0} -12:nu<{0} 2:q<{1} -1:qbar<{1} "
SIGNAL = {
    "Pythia 8, with copies of the Ws": BEAMS
    + "11:up<7 -11:down<2 -24<3,4 24<3,4 11:up<1 22:soft<7 -24<5 24<6 22<9 -24<9 "
    + FOUR.format(12, 10)
    + "11<13 22<13 2<15 21<15",
    "Pythia 8, whose radiated photon splits": BEAMS
    + "11:up<1 22:soft<1 13<4 -13<4 -24<3,2 24<3,2 "
    + FOUR.format(7, 8),
    "Pythia 8, with the system's line": "90 11:up<1 -11:down<1 " + FOUR.format("2,3", "2,3"),
    "Whizard and Pythia 6": BEAMS
    + "11:up<1,2 -11:down<1,2 22:soft<1,2 22:soft<1,2 "
    + FOUR.format("3,4", "3,4")
    + "94<7,8 11<11 -12<11 94<9,10 2<14 -1<14 92<15,16 211<17",
    "Whizard, with Ws after the fermions": BEAMS + FOUR.format(1, 1) + "24<5,6 2<7 -1<7",
    "Whizard, with one W": BEAMS + "24<1,2 " + FOUR.format("1,2", 3),
    "Whizard, the shower's line taken out": BEAMS + FOUR.format(1, 1) + "11<3 -12<3",
    "Whizard without beams": "22:soft 22:soft " + FOUR.format("", "") + "22<1 11<3 2<5",
    "another collision laid over it": BEAMS
    + FOUR.format(1, 1)
    + "11:up -11:down 22:soft<7 22:soft<8 1<9,10 -1<9,10",
    "Pythia 6, whose Ws have no mothers": BEAMS
    + "11:up<1 -11:down<2 11:up<3 -11:down<4 -24 24 "
    + FOUR.format(7, 8)
    + "-24<7 24<8 22:soft<1 11<13 -12<13 2<14 -1<14",
    "a four-fermion program and JETSET": BEAMS
    + "22:soft "
    + FOUR.format("", "")
    + "94<6 2<8 -1<8 92<9 0 0<1",
    "a photon among the W's products": BEAMS + "-24<1 24<1 22<3 " + FOUR.format(3, 4),
}
BACKGROUND = {
    "q qbar, with a leptonic decay": BEAMS + "23<1 5<3 -5<3 511<4 13<6 -14<6 2<6 -1<6",
    "q qbar without mothers": BEAMS + "23 1<3 -1<3",
    "Z Z": BEAMS + "23<1 23<1 11<3 -11<3 1<4 -1<4",
    "Z H, with H to W W": BEAMS + "23<1 25<1 12<3 -12<3 -24<4 24<4 " + FOUR.format(7, 8),
    "two photons": BEAMS + "11<1 22:soft<1 -11<2 22:soft<2 4<4,6 -4<4,6",
    "an electron and a photon": BEAMS + "-11<2 22:soft<2 12<1,4 1<1,4 -2<1,4",
    "Bhabha scattering": BEAMS + "11<1,2 -11<1,2",
}
UNCLEAR = {
    "no lines": "",
    "undecayed Ws": BEAMS + "-24<1 24<1",
    "one undecayed W": BEAMS + "-24<1 24<1 13<3 -14<3",
    "only final particles": BEAMS + "13<1 -14<1 211<1 22<1",
    "copies without links": BEAMS + FOUR.format("", "") + "2:q -1:qbar 11:l -12:nu",
    "more energy than the beams": BEAMS + FOUR.format(1, 1) + "12:nu<1 -12:nu<1",
    "links that run in a circle": BEAMS + "11:up<1,4 11:up<3 -24<4,5 24<4 " + FOUR.format(5, 6),
    "a hard gluon": BEAMS + FOUR.format(1, 1) + "21:soft<1",
}


def history_of(*events):
    event, pdgid, momentum, links = [], [], [], []
    for number, text in enumerate(events):
        first = len(event)
        for line in text.split():
            particle, _, mothers = line.partition("<")
            code, _, name = particle.partition(":")
            links += [(first + int(x) - 1, len(event)) for x in mothers.split(",") if x]
            event.append(number)
            pdgid.append(int(code))
            momentum.append(MOMENTA[name or "other"])
    momenta = np.array(momentum, float).reshape(-1, 4).T
    record = Record(len(events), np.array(event, int), momenta, np.array(pdgid, int))
    return History(record, *np.array(links, int).reshape(-1, 2).T)


@pytest.mark.parametrize("name", SIGNAL)
def test_the_four_fermions_are_found(name):
    found = history_of(SIGNAL[name]).hard_process()
    assert found.understood[0]
    assert found.columns["true_lepton_pdgid"][0] == 11
    for field, key in zip(
        ("lepton", "neutrino", "quark", "antiquark"), ("l", "nu", "q", "qbar"), strict=True
    ):
        parts = [found.columns[f"true_{field}_{part}"][0] for part in ("px", "py", "pz", "e")]
        assert parts == MOMENTA[key]


@pytest.mark.parametrize("name", [*BACKGROUND, *UNCLEAR])
def test_background_is_told_from_a_record_that_is_not_understood(name):
    found = history_of({**BACKGROUND, **UNCLEAR}[name]).hard_process()
    assert not found.columns["is_signal"][0]
    assert found.understood[0] == (name in BACKGROUND)


def test_events_do_not_affect_each_other():
    records = {**SIGNAL, **BACKGROUND, **UNCLEAR}
    names = np.random.default_rng(1).choice(list(records), 200)
    found = history_of(*(records[name] for name in names)).hard_process()
    assert found.columns["is_signal"].tolist() == [name in SIGNAL for name in names]
    assert found.understood.tolist() == [name not in UNCLEAR for name in names]


def test_the_beams_are_the_first_pair_without_mothers():
    history = history_of(
        SIGNAL["another collision laid over it"],
        "-11:up 11:down 11:up<2 " + FOUR.format(3, 3),
        SIGNAL["Whizard without beams"] + " 11:up -11:down",
    )
    np.testing.assert_array_equal(history.beams[0, 2], [100, -100, np.nan])
    assert history.reversed_beams(False).tolist() == [False, True, False]
    assert history_of(SIGNAL["Whizard without beams"]).reversed_beams(False) is None
