"""The compiled parser against its slow twins, `float` and pylhe, and against damaged files."""

import gzip
import math
import random
import re
import warnings
from collections import Counter

import numpy as np
import pytest

from hepcluster.errors import HepclusterWarning, InputError
from hepcluster.io.formats.lhe import events as lhe_events
from hepcluster.io.formats.lhe import text as lhe_text
from hepcluster.io.formats.lhe.index import scan
from hepcluster.io.formats.lhe.table import joined
from hepcluster.io.reading_lhe import read_lhe

from . import made_lhe


def parsed(path):
    """For each event, as written: its weight, its particles, and its weights by name."""
    blocks = []
    index = scan(path, blocks.append)
    if not blocks:
        return []
    table = joined(blocks, index.weight_names)
    lines = list(zip(*(values.tolist() for values in table.particles.values()), strict=True))
    return [
        (weight, lines[start:stop], dict(zip(index.weight_names, others, strict=True)))
        for weight, start, stop, others in zip(
            table.weight, table.offsets, table.offsets[1:], table.weights.T, strict=False
        )
    ]


def by_pylhe(text):
    pylhe = pytest.importorskip("pylhe")
    return [
        (
            event.eventinfo.weight,
            [(p.id, p.status, p.px, p.py, p.pz, p.e) for p in event.particles],
            event.weights,
        )
        for event in pylhe.LHEFile.fromstring(text).events
    ]


def numbers(tmp_path, words):
    text = made_lhe.file([made_lhe.event(2.5, f"<weights>{' '.join(words)}</weights>")])
    return list(parsed(made_lhe.save(tmp_path / "numbers.lhe", text))[0][2].values())


def test_numbers_are_those_of_float(tmp_path):
    rng = random.Random(1)

    def word(digits, reach):
        figures = "".join(rng.choices("0123456789", k=digits))
        point = rng.randint(0, digits)
        sign, power = rng.choice(["", "+", "-"]), rng.randint(-reach, reach)
        return f"{sign}{figures[:point]}.{figures[point:]}{rng.choice('eE')}{power:+03}"

    words = [word(rng.randint(1, 18), rng.choice([9, 30, 250])) for _ in range(20_000)]
    words += ["9007199254740993", "-0.0", "1e23", "1e400", "1e-400", "0e9999", "-Infinity"]
    assert numbers(tmp_path, words) == list(map(float, words))
    long = [word(rng.randint(19, 40), 200) for _ in range(2000)]
    np.testing.assert_array_max_ulp(numbers(tmp_path, long), list(map(float, long)), 1)


def test_fortrans_numbers(tmp_path):
    *found, stars = numbers(tmp_path, ["1.5D+02", "-.25d1", "0.5-101", "1.E1-2.E0", "3.", "*****"])
    assert found == [150, -2.5, 0.5e-101, 10, -2, 3]
    assert math.isnan(stars)
    for word in (".", "1.5e", "1.5-2", "1..5", "--1", "0x10", "1_0", "1e12345", "nil"):
        with pytest.raises(InputError, match="is not a number"):
            numbers(tmp_path, [word])


@pytest.mark.parametrize(
    "name",
    [
        "pylhe-testfile-sherpa-3.0.1-eejjj.lhe",
        "pylhe-testfile-whizard-3.1.4-eeWW.lhe",
        "smeftsim_VBFH-2.lhe.gz",
    ],
)
def test_real_files_give_the_same_bits_as_pylhe(shared, tmp_path, name):
    path = shared / "public" / name
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        text = file.read(1_500_000).rpartition("</event>")[0] + "</event></LesHouchesEvents>"
    assert parsed(made_lhe.save(tmp_path / "start.lhe", text)) == by_pylhe(text)


def test_the_text_may_be_cut_anywhere(tmp_path, monkeypatch):
    tail = "# a > b\n<!-- > </event> --><![CDATA[ > ]]><wgt id='a>b'> 1.5e3 </wgt>"
    event = made_lhe.event(2.5, tail, " trials='1'")
    text = made_lhe.file([f"{event}# >\n<!-- {made_lhe.event(9)} -->"] * 2, header="<!-- > -->")
    path = made_lhe.save(tmp_path / "cut.lhe", text)
    whole = parsed(path)
    assert [weights for *_, weights in whole] == [{"a>b": 1500}] * 2
    for size in range(2, len(text), 7):
        monkeypatch.setattr(lhe_text, "PIECE", size)
        assert parsed(path) == whole


SNIPPETS = [
    *(bytes([byte]) for byte in b"<>/#&'\"-+.eD 09\n\r\t\0\xff"),
    *(b"<event>", b"</event>", b"<!--", b"-->", b"<![CDATA[", b"<weights>", b"<wgt id='up'>"),
    *(b"<init>", b"</init>", b"</header>", b"<eventgroup>", b"</LesHouchesEvents>", b"9" * 30),
]


def mutated(text, rng):
    at, size = rng.randrange(len(text)), rng.choice([1, 1, 2, 20, 300])
    lines = text.splitlines(keepends=True)
    line = rng.randrange(len(lines))
    return rng.choice(
        [
            text[:at] + rng.choice(SNIPPETS) + text[at:],
            text[:at] + rng.choice(SNIPPETS) + text[at + 1 :],
            text[:at] + text[at + size :],
            text[: at + size] + text[at:],
            text[:at] + b" ",
            b"".join(lines[:line] + lines[line + 1 :]),
            b"".join(lines[: line + 1] + lines[line:]),
        ]
    )


def test_a_mutated_file_gives_its_events_or_a_refusal(tmp_path, monkeypatch):
    """Where pylhe reads it too, they agree. Otherwise one mutation changes one event at most."""
    monkeypatch.setattr(lhe_text, "PIECE", 700)
    rng, text = random.Random(2), made_lhe.text(4, factors={"up": 1.5, "down": 0.5}).encode()
    original, outcomes = by_pylhe(text.decode()), Counter()
    for _ in range(700):
        damaged = mutated(text, rng)
        try:
            ours = parsed(made_lhe.save(tmp_path / "damaged.lhe", damaged))
        except InputError as error:
            # Anything else would be a failure of the reader, only worded as a refusal.
            assert error.__cause__ is None or "<init>" in str(error.__cause__)  # noqa: PT017
            outcomes["refused"] += 1
            continue
        assert len(ours) == 4, damaged
        changed = [a[:2] != b[:2] for a, b in zip(ours, original, strict=True)]
        assert sum(changed) <= 1, damaged
        try:
            theirs = by_pylhe(damaged.decode())
        except Exception:
            outcomes["read"] += 1
            continue
        for (*own, weights), (*other, others) in zip(ours, theirs, strict=True):
            assert own == other, damaged
            assert all(others.get(name, value) == value for name, value in weights.items()), damaged
        outcomes["compared"] += 1
    assert min(outcomes[kind] for kind in ("refused", "read", "compared")) > 30, outcomes


def test_much_damage_gives_events_or_a_refusal(tmp_path):
    rng, text = random.Random(3), made_lhe.text(2, strategy=-4, weights=2.5, factors={"up": 2})
    for round_ in range(200):
        damaged = text.encode()
        for _ in range(3):
            damaged = mutated(damaged, rng)
        if round_ % 4 == 0:
            damaged = mutated(gzip.compress(text.encode(), mtime=0), rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HepclusterWarning)
            try:
                events = read_lhe(made_lhe.save(tmp_path / "damaged.lhe", damaged))
            except InputError:
                continue
        assert np.isfinite(events.weight.to_numpy()).all()


def test_entities_are_not_expanded(tmp_path):
    entities = '<!DOCTYPE LesHouchesEvents [<!ENTITY a "text"><!ENTITY b "&a;&a;">]>\n'
    text = entities + made_lhe.file([made_lhe.event(2.5, "<wgt id='&b;'>1</wgt>")])
    assert read_lhe(made_lhe.save(tmp_path / "a.lhe", text)).weights.fields == ["&b;"]
    with pytest.raises(InputError, match="is not a number"):
        read_lhe(made_lhe.save(tmp_path / "a.lhe", text.replace(">1<", ">&a;<")))


def test_an_endless_event_is_refused(tmp_path, monkeypatch, refused):
    monkeypatch.setattr(lhe_events, "MAX_EVENT_BYTES", 1 << 20)
    text = re.sub("</event>", " " * (5 << 20) + "</event>", made_lhe.text(1))
    with refused("event 1 is longer than the limit"):
        read_lhe(made_lhe.save(tmp_path / "a.lhe", text))
