"""Reading Les Houches files against unpacking them, its memory, and weights of 30 couplings.

    python benchmarks/les_houches.py [FILE.lhe.gz ...]

Without files it makes five in MadGraph's layout, of 10,000 events with 21 weights each. Times are
of the processor, the best of five. The memory is that of a process of its own; Linux only.
"""

import argparse
import gzip
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from itertools import combinations
from pathlib import Path

import numpy as np

import hepcluster as hc
from hepcluster.io.sample.chunks import plan_chunks

EVENTS, WEIGHTS, CHUNK = 10_000, 21, 2000


def make_file(path, seed):
    rng = np.random.default_rng(seed)
    with gzip.open(path, "wt", compresslevel=6) as file:
        file.write('<LesHouchesEvents version="3.0">\n<init>\n2212 2212 6500 6500 0 0 0 0 -4 1\n')
        file.write("3.0 0.01 3.0 1\n</init>\n")
        for _ in range(EVENTS):
            file.write("<event>\n 5      1 +3.0000000e+00 1.045368e+02 7.561462e-03 1.383758e-01\n")
            for status in (-1, -1, 1, 1, 1):
                momentum = " ".join(f"{x:+.10e}" for x in rng.normal(size=4) * 100)
                file.write(f"{2:9} {status:2}    1    2  501    0 {momentum} ")
                file.write("0.0000000000e+00 0.0000e+00 -1.0000e+00\n")
            file.write("<rwgt>\n")
            for number, weight in enumerate(rng.normal(3, 0.1, WEIGHTS)):
                file.write(f"<wgt id='rwgt_{number}'> {weight:+.7e} </wgt>\n")
            file.write("</rwgt>\n</event>\n")
        file.write("</LesHouchesEvents>\n")
    return path


def best_times(*jobs, rounds=5):
    """The jobs take turns, so that they meet the same load."""
    times = np.empty((rounds, len(jobs)))
    for turn, position in np.ndindex(times.shape):
        start = time.process_time()
        jobs[position]()
        times[turn, position] = time.process_time() - start
    return times.min(axis=0)


def unpack(files):
    for path in files:
        with gzip.open(path) as file:
            while file.read(1 << 20):
                pass


def stream(files):
    """As `hc.Source` reads them."""
    chunks = plan_chunks(files, chunk_size=CHUNK, keep={"pt": "final.pt[0]"})
    return sum(len(chunk.load()) for chunk in chunks)


def repeated(source, target, times):
    """The same file, with its events so many times over."""
    text = gzip.decompress(source.read_bytes())
    start, stop = re.search(rb"<event[\s>]", text).start(), text.rindex(b"</LesHouchesEvents")
    head, events, tail = (
        gzip.compress(x, 1) for x in (text[:start], text[start:stop], text[stop:])
    )
    target.write_bytes(head + events * times + tail)
    return target


def report_memory(path):
    events = stream([path])
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    print(f"streaming {events:,} events: the process peaks at {peak / 1024:.0f} MB")


def thirty_couplings(events=50_000):
    names = [f"c{number}" for number in range(30)]
    rng = np.random.default_rng(1)
    alone = [{name: value} for name in names for value in (1, -1)]
    usual = [{}, *alone, *({a: 1, b: 1} for a, b in combinations(names, 2))]
    spread = [dict(zip(names, rng.normal(size=30), strict=True)) for _ in range(520)]
    for label, points in (("496 usual points", usual), ("520 random points", spread)):
        values = np.array([[point.get(name, 0) for name in names] for point in points])
        weights = ((1 + values @ rng.normal(0, 0.1, (30, events))) ** 2).T

        def solve(weights=weights, points=points):
            return hc.coefficients_from_weights(weights, points)

        product, solving = best_times(lambda w=weights: w.T @ w, solve, rounds=2)
        tracemalloc.start()
        size = solve().nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"30 couplings, {label}, {events:,} events: {solving:.2f} s, {solving / product:.1f} "
            f"times W.T @ W; {(peak - size) / 2**20:.0f} MB beside the result"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--memory-of", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.memory_of:
        report_memory(arguments.memory_of)
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = arguments.files or [make_file(folder / f"{n}.lhe.gz", n) for n in range(5)]
        events = len(hc.read_lhe(files))  # This also compiles the parser.
        unpacking, reading, streaming = best_times(
            lambda: unpack(files), lambda: hc.read_lhe(files), lambda: stream(files)
        )
        print(f"unpacking {events:,} events: {unpacking:.2f} s")
        print(f"read_lhe: {reading:.2f} s, {reading / unpacking:.2f} times that")
        print(f"in chunks, two passes: {streaming:.2f} s, {streaming / unpacking:.2f} times that")
        sys.stdout.flush()
        for times in (2, 20):
            path = repeated(files[0], folder / "long.lhe.gz", times)
            subprocess.run([sys.executable, __file__, "--memory-of", path], check=True)
    thirty_couplings()


if __name__ == "__main__":
    main()
