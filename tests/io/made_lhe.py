"""Les Houches text of the events of `made.fermions`."""

import gzip

import numpy as np

from . import made


def _line(pdgid, status, p):
    return f" {pdgid} {status} 0 0 0 0 {' '.join(f'{x:+.12e}' for x in p)} 0.0 0.0 9.0\n"


def text(
    size=40,
    *,
    seed=1,
    cross_section=2.5,
    strategy=3,
    weights=1.0,
    factors=None,
    electron_first=True,
):
    """With the positron first, the whole event is turned by 180 degrees about x."""
    momenta, pdgids = made.fermions(size, seed)
    turn = np.array([1, 1, 1, 1] if electron_first else [1, -1, -1, 1])
    beam, energy, factors = 11 if electron_first else -11, made.SQRT_S / 2, factors or {}
    declared = "".join(f"<weight id='{name}'> {name} </weight>\n" for name in factors)
    lines = [
        '<LesHouchesEvents version="3.0">\n<header>\n',
        f"<initrwgt>\n{declared}</initrwgt>\n" if factors else "",
        f"</header>\n<init>\n{beam} {-beam} {energy} {energy} 0 0 0 0 {strategy} 1\n",
        f"{cross_section:e} 1.0e-03 1.0 1\n</init>\n",
    ]
    for i, weight in enumerate(np.broadcast_to(weights, size)):
        sign = np.sign(pdgids[i])
        ids = [pdgids[i], -pdgids[i] - sign, *((2, -1) if sign > 0 else (3, -4))]
        four = [momenta[name][:, i] * turn for name in made.TRUTH]
        final = [_line(pdgid, 1, p) for pdgid, p in zip(ids, four, strict=True)]
        lines += [
            f"<event>\n 7 1 {weight:+.12e} 183.0 0.0078 0.118\n",
            _line(beam, -1, (0, 0, energy, energy)),
            _line(-beam, -1, (0, 0, -energy, energy)),
            _line(-24 * sign, 2, four[0] + four[1]),
            *final[i % 4 :],
            *final[: i % 4],
        ]
        if factors:
            varied = (f'<wgt id="{name}"> {weight * f:e} </wgt>\n' for name, f in factors.items())
            lines += ["<rwgt>\n", *varied, "</rwgt>\n"]
        lines.append("</event>\n")
    return "".join([*lines, "</LesHouchesEvents>\n"])


def event(weight, tail="", attributes="", process=1):
    """e+e- -> mu+mu-. `tail` follows the particles."""
    lines = ((11, -1, 50), (-11, -1, -50), (13, 1, 50), (-13, 1, -50))
    particles = "".join(_line(pdgid, status, (0, 0, pz, 50)) for pdgid, status, pz in lines)
    return f"<event{attributes}>\n4 {process} {weight} 91 -1 -1\n{particles}{tail}</event>\n"


def file(events, processes=("2.5 0.01 2.5 1",), strategy=-4, header="", init=""):
    """`init` follows the lines of the processes."""
    lines = "\n".join([f"11 -11 50 50 0 0 0 0 {strategy} {len(processes)}", *processes, init])
    return (
        f'<LesHouchesEvents version="3.0">\n<header>\n{header}</header>\n<init>\n{lines}</init>\n'
        f"{''.join(events)}</LesHouchesEvents>\n"
    )


def save(path, content):
    content = content.encode() if isinstance(content, str) else content
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path
