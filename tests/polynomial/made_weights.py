"""Polynomials, points and the ways in which files round weights."""

from itertools import combinations

import numpy as np


def value(record, point):
    """The polynomial, evaluated from the names of its terms."""
    return sum(
        np.asarray(record[term]) * np.prod([{"sm": 1, **point}.get(x, 0) for x in term.split("__")])
        for term in (record if isinstance(record, dict) else record.fields)
    )


def usual_points(steps):
    """The origin, two values of each coupling, and a point for each pair."""
    alone = [{name: sign * step} for name, step in steps.items() for sign in (1, -1)]
    return [{}, *alone, *({a: steps[a], b: steps[b]} for a, b in combinations(steps, 2))]


def digits(values, count):
    return np.reshape([float(f"{x:.{count - 1}e}") for x in values.ravel()], values.shape)


def bits(values, count=14):
    """NanoAOD keeps 14 bits after the leading one."""
    fraction, power = np.frexp(values)
    return np.ldexp(np.round(fraction * 2 ** (count + 1)), power - count - 1)
