"""Kernels mean what numba's own compiler makes of them, and Python where that is defined."""

import itertools

import numba
import numpy as np
import pytest

from hepcluster._support.kernels import kernel


@pytest.fixture(autouse=True)
def no_old_code(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def indexing(cube, i, j, k, out):
    plane, line = cube[i], cube[i, j]
    out[0], out[1], out[2], out[3] = cube[i, j, k], plane[j, k], line[k], cube[i][j][k]
    out[4], out[5], out[-1] = plane.size, len(line), cube[-1, 0, -2]
    out[6], out[7] = plane.shape[0], plane[:, k][j]
    out[8] = plane.reshape(plane.size)[7]
    line[k] = 2.7
    plane[j, 1] *= 3
    cube[i, 0, k] = 0


@pytest.mark.parametrize("kind", [np.float64, np.int32, np.bool_])
def test_indexing(kind):
    ours, theirs = kernel()(indexing), numba.njit(indexing)
    start = np.random.default_rng(1).integers(0, 2 if kind is np.bool_ else 999, (3, 4, 5))
    for i, j, k in itertools.product((-3, -1, 0, 2), (-2, 0, 3), (0, 4)):
        results = []
        for function in (ours, theirs):
            cube, out = start.astype(kind), np.zeros(10)
            function(cube, i, np.int32(j), np.uint64(k), out)
            results.append([*cube.ravel(), *out])
        assert results[0] == results[1]
        assert out[0] == start[i, j, k]


def item(table, i, j):
    table[j, i] += 100
    return table[i, j] + table[i][j]


def test_arrays_in_another_order():
    compiled = kernel()(item)
    for view in (np.transpose, lambda x: x[::2, ::-1]):
        ours, theirs = (np.arange(36.0).reshape(6, 6) for _ in range(2))
        assert compiled(view(ours), 1, -1) == item(view(theirs), 1, -1)
        assert (ours == theirs).all()


def loops(start, stop, step):
    total, last = 0, -7
    for i in range(stop):
        for j in range(start, i):
            if j == 2:
                continue
            if j == 4:
                break
            total, last = 3 * total % 1009 + i - j, j
    for n, i in enumerate(range(start, stop, step)):
        total += n * i
    return total, last


def test_loops():
    compiled = kernel()(loops)
    for bounds in itertools.product((-3, 0, 6), (-4, 0, 1, 9), (-2, 1, 3)):
        assert compiled(*bounds) == loops(*bounds)


def arithmetic(z, w, x, n):
    product = z * w - complex(x, 2.0)
    product *= w
    product += z
    return product.real, product.imag, x * z / w, min(x, n), max(n, x), max(x, 1.5), min(n, 2, 3)


def test_complex_numbers_and_choices():
    compiled = kernel()(arithmetic)
    for a, b, c, d, x in np.random.default_rng(2).normal(0, 3, (20, 5)).tolist():
        given = complex(a, b), complex(c, d), x, round(a)
        assert compiled(*given) == pytest.approx(arithmetic(*given), rel=1e-13)
    with_nan = 1j, 1j, np.nan, 1
    np.testing.assert_equal(compiled(*with_nan)[3:], arithmetic(*with_nan)[3:])


@kernel()
def checked(values, i):
    if i >= len(values):
        raise IndexError("too far")
    values[i] += 1


@kernel()
def twice(values, i):
    checked(values, i)
    checked(values, i + 1)
    return values[i] > 0, values[i:]


def test_an_error_comes_through_every_caller():
    @kernel()
    def outer(values, i):
        is_positive, rest = twice(values, i)
        return is_positive, rest[-1]

    values = np.zeros(2)
    assert outer(values, 0) == (True, 1.0)
    with pytest.raises(IndexError, match="too far"):
        outer(values, 1)
    assert values.tolist() == [1, 2]
