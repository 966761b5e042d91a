import json
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as drawn
from scipy import sparse

from estimesh.codegen.program.numbers import Raw
from estimesh.codegen.program.program import Status
from estimesh.design.numerics.arrays import Operator
from estimesh.storage.codec import UnknownFieldError, decode, encode


def through_json(value, kind):
    return decode(json.loads(json.dumps(encode(value, kind), allow_nan=False)), kind)


@st.composite
def arrays(draw):
    dtype = np.dtype(draw(st.sampled_from(["f8", "f4", "i8", "i4", "i2", "u1", "?"])))
    shape = draw(drawn.array_shapes(min_dims=1, max_dims=3, min_side=0, max_side=9))
    elements = drawn.from_dtype(dtype, allow_nan=False)
    return draw(drawn.arrays(dtype, shape, elements=elements, fill=st.just(0) | elements))


@given(arrays())
@settings(derandomize=True, deadline=None, max_examples=150)
def test_every_array_keeps_its_bits(array):
    back = through_json(array, Raw)
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())


def test_zeros_take_no_room():
    matrix = np.zeros((100, 100))
    matrix[3, 4], matrix[9, 9] = 0.1, -0.0
    assert len(json.dumps(encode(matrix, Raw))) < 100
    assert through_json(matrix, Raw).tobytes() == matrix.tobytes()


@pytest.mark.parametrize("shape", [(0, 5), (5, 0), (7, 3), (3, 2**31 + 5)])
def test_a_sparse_matrix_stays_sparse(shape):
    rng, count = np.random.default_rng(0), 9 * min(1, *shape)
    places = [rng.integers(max(1, size), size=count) for size in shape]
    matrix = sparse.coo_array((rng.normal(size=count), places), shape=shape)
    back, ordered = through_json(matrix, Operator), matrix.tocsr()
    assert (back.format, back.shape) == ("csr", shape)
    for part in ("data", "indices", "indptr"):
        assert getattr(back, part).tolist() == getattr(ordered, part).tolist()


@dataclass(frozen=True)
class Earlier:
    pairs: tuple[tuple[int, str], ...]
    limits: dict[int, int | float | None]
    kind: Literal["a", "b"]
    flags: Status


@dataclass(frozen=True)
class Later(Earlier):
    added: float = 0.5


VALUE = Earlier(((1, "é"),), {1: 2, 2: 2.5, 3: None, 4: -np.inf}, "b", Status(9))


def test_typed_values_come_back_as_they_were():
    assert repr(through_json(VALUE, Earlier)) == repr(VALUE)


def test_a_later_release_may_add_a_field():
    later = decode(encode(VALUE, Earlier), Later)
    assert (later.pairs, later.added) == (VALUE.pairs, 0.5)
    with pytest.raises(UnknownFieldError, match="added"):
        decode(encode(later, Later), Earlier)
