"""Digests of Python values."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snooze.feature_cache.value_digests import Digests

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 2) | st.floats() | st.text("1,'", max_size=2) | st.binary(),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text("ab"), inner),
    max_leaves=6,
)


@given(VALUES, VALUES)
def test_values_share_a_digest_only_if_they_are_written_alike(first, second):
    assert Digests().of(first) == Digests().of(copy.deepcopy(first))
    assert (Digests().of(first) == Digests().of(second)) == (repr(first) == repr(second))


def test_arrays_go_by_type_shape_and_values_and_not_by_their_layout():
    square = np.arange(4, dtype=np.int32).reshape(2, 2)
    others = [square, square.T, square.ravel(), square.view(np.float32), square.astype(object), square[:0]]
    assert len({Digests().of(array) for array in others}) == len(others)
    assert Digests().of(np.asfortranarray(square)) == Digests().of(square)


@pytest.mark.parametrize("lookup", ["globals()[name]", "eval(name)", "getattr(sys.modules[__name__], name)"])
def test_code_that_looks_names_up_by_text_depends_on_its_whole_module(lookup):
    def digest_with(gain):
        exec(f"import sys\ndef f(name): return {lookup}()\ndef g(): return {gain}", module := {})
        return Digests().of(module["f"])

    assert digest_with(1) == digest_with(1) != digest_with(2)
