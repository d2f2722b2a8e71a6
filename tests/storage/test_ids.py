import itertools

import pyarrow as pa
import pytest

from dvrep.errors import DvrepError
from dvrep.storage.ids import joined_ids


def test_values_of_any_type_and_encoding_are_joined():
    columns = [pa.chunked_array([[7], [8]]), pa.array(["B cell", "a/b"]).dictionary_encode()]
    assert joined_ids(columns).to_pylist() == ["7/B cell", "8/a%2Fb"]
    assert joined_ids(columns[1:]).to_pylist() == ["B cell", "a/b"]
    assert joined_ids([pa.array(["a"], pa.string_view()), pa.array([True])]).to_pylist() == ["a/true"]
    assert joined_ids([pa.nulls(0), pa.chunked_array([], pa.int8())]) == pa.array([], pa.string())


def test_different_rows_never_share_an_id():
    rows = list(itertools.product(["", "a", "/", "a/", "/a", "%", "%2F", "%25", "2F"], repeat=3))
    assert len(set(joined_ids([pa.array(one) for one in zip(*rows, strict=True)]).to_pylist())) == len(rows)


@pytest.mark.parametrize("bad", [[1, None], [1.0, float("nan")], [[1], [2]]])
def test_a_null_or_a_list_is_no_id(bad):
    with pytest.raises(DvrepError, match="id column"):
        joined_ids([pa.array(["a", "b"]), pa.array(bad)])
