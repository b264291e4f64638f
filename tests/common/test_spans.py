"""The arithmetic of spans, against the same questions asked of sets of seconds."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from snooze.common.spans import as_spans, covered, overlapping, runs, shared_time, touching

SPANS = st.lists(st.tuples(st.integers(0, 80), st.integers(1, 19)).map(lambda pair: (pair[0], sum(pair))))


@given(SPANS, SPANS)
def test_spans_overlap_where_they_have_a_second_in_common(first, second):
    spans = as_spans(first, int)
    others = as_spans(second, int)
    common = [[len(set(range(*span)) & set(range(*other))) for other in second] for span in first]
    assert shared_time(spans, others).clip(0).tolist() == common
    assert overlapping(spans, others).tolist() == list(map(any, common))
    assert touching(spans, covered(others, 100)).tolist() == list(map(any, common))


@given(st.lists(st.booleans()))
def test_a_masks_runs_cover_it(mask):
    assert covered(runs(np.array(mask, bool)), len(mask)).tolist() == mask
