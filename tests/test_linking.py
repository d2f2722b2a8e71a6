"""The quick way through Numba's compiler gives what Numba's own gives, and falls back on it."""

import pickle

import numba
import numpy as np
import pytest

from dvrep import _jit
from dvrep._jit import kernel, scalar_kernel, step

pytestmark = pytest.mark.skipif(
    not numba.__version__.startswith(_jit._LINKING_TESTED), reason="this Numba compiles in its own way"
)


def libraries(dispatcher):
    return {type(result.library).__name__ for result in dispatcher.overloads.values()}


def test_min_and_max_are_numbas():
    def extremes(a, b):  # A closure is never loaded from the cache.
        return min(a, b), max(a, b), min(b, a), max(b, 1)

    ours, theirs = kernel(extremes), numba.njit(extremes)
    for pair in [(np.nan, 1.0), (-0.0, 0.0), (np.int32(-3), np.uint64(2**63))]:
        assert repr(ours(*pair)) == repr(theirs(*pair))
    assert ours.nopython_signatures == theirs.nopython_signatures
    assert libraries(ours) == {"_Entry"}


def test_indexing_is_numbas():
    def moved(cube, flat, i, small):
        cube[i, -1, small] = flat[i] + cube[-i, 1, np.uint8(2)]
        flat[small], flat[0] = cube[1, i, -2] * -1.5, True
        return cube[i][0, small], flat[np.uint64(1)]

    ours, theirs = kernel(moved), numba.njit(moved)
    for order in "CF":
        given = [
            (np.arange(60.0).reshape(3, 4, 5).copy(order), np.arange(7, dtype=np.int16)) for _ in range(2)
        ]
        for i, small in ((1, -2), (-2, 3)):
            assert ours(*given[0], i, np.int8(small)) == theirs(*given[1], i, np.int8(small))
        assert all(map(np.array_equal, *given))
    assert libraries(ours) == {"_Entry"}


def test_comprehensions_and_array_expressions_need_no_fallback():
    function = kernel(lambda values: np.array([2 * one for one in values]) * values + 1)
    assert function(np.arange(3.0)).tolist() == [1, 3, 9] and libraries(function) == {"_Entry"}


def test_bounds_are_still_checked_on_request():
    with pytest.raises(IndexError):
        _jit._compile(lambda values: values[3], boundscheck=True)(np.zeros(5)[:3])


@pytest.mark.parametrize(("decorator", "library"), [(kernel, "_Entry"), (scalar_kernel, "_ScalarEntry")])
def test_a_callee_is_a_part_that_allocates_raises_and_frees(decorator, library):
    @kernel
    def table(n):
        return np.zeros((n, 2), np.int32)

    @decorator
    def outer(n, given):
        return table(n), np.empty(n), given

    given = np.ones(3)
    np.full((500, 2), 7, np.int32)  # Leaves memory that is not zero.
    zeros, empty, same = outer(500, given)
    assert zeros.shape == (500, 2) and zeros.dtype == np.int32 and not zeros.any()
    assert empty.shape == (500,) and empty.dtype == np.float64 and same is given
    assert zeros.base.refcount == 1
    with pytest.raises(ValueError, match="negative"):
        outer(-1, given)
    assert (libraries(outer), libraries(table), libraries(table._part)) == ({library}, set(), {"_Part"})


def doubled_plus_one():
    doubled = step(lambda x: 2 * x)
    return kernel(lambda x: doubled(x) + 1)


@pytest.mark.parametrize(
    "broken", ["_Entry._optimize_functions", "_Part.__init__", "InlineBuiltins.run_pass"]
)
def test_numba_takes_over_if_its_internals_have_changed(monkeypatch, broken):
    monkeypatch.setattr(f"dvrep._linking.{broken}", None)
    assert doubled_plus_one()(10) == 21


def test_another_release_of_numba_is_left_alone(monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.680.0")
    monkeypatch.setattr(_jit, "_quick_dispatcher", _jit._quick_dispatcher.__wrapped__)
    function = doubled_plus_one()
    assert function(10) == 21 and libraries(function) == {"JITCodeLibrary"}


def test_a_mistake_gets_numbas_error_and_leaves_numba_as_it_was():
    with pytest.raises(numba.TypingError, match="no_such"):
        kernel(lambda x: x.no_such)(1)
    assert "get_call_type" not in vars(numba.types.Function)


def test_a_pickled_kernel_can_be_called_by_a_users_function():
    function = doubled_plus_one()
    data = pickle.dumps(function)
    type(function)._memo.clear()
    copy = pickle.loads(data)
    assert copy is not function and numba.njit(lambda x: copy(x))(10) == 21
