"""Judging a night's events, and keeping what it takes to list them again."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from snooze.evaluation.events import FLAG, ArousalTrace, EventJudge, Threshold, outcomes
from snooze.evaluation.model_result import ModelResult, Overview
from snooze.evaluation.result_file import read_result, write_result
from snooze.metrics.counts import Counts
from snooze.metrics.detection import TARGET
from snooze.metrics.event_scores import Reference

SECONDS = 600
SEEDS = st.integers(0, 10**6)
THRESHOLDS = st.floats(0, 1)


def random_trace(seed, rate):
    random = np.random.default_rng(seed)
    truth = random.choice(np.array([-1, 0, 0, 1], np.int8), SECONDS // 15).repeat(15)
    judge = EventJudge(Reference({TARGET: truth}, {TARGET: truth >= 0}), np.full(SECONDS, 2, np.int8), None)
    levels = np.interp(np.linspace(0, 59, round(SECONDS * rate)), range(60), random.integers(0, 1001, 60))
    return ArousalTrace(levels.astype(np.uint16), rate, (random.random(10) < 0.2).repeat(60), judge)


@given(SEEDS, st.sampled_from([1, 12.8, 200]), THRESHOLDS)
def test_the_rows_add_up_to_the_scores(seed, rate, threshold):
    events = random_trace(seed, rate).events(Threshold(threshold, FLAG))
    matched, listed, true = events.scores.counts
    outcome = outcomes(events.rows)
    is_listed = events.rows["is_listed"]
    assert sum(outcome[is_listed] == "found") == sum(outcome[~is_listed] == "found") == matched
    assert (sum(outcome == "false"), sum(outcome == "missed")) == (listed - matched, true - matched)


@given(seed=SEEDS, rate=st.sampled_from([1, 12.8, 200]), threshold=THRESHOLDS)
def test_a_kept_trace_gives_the_same_events_at_any_threshold(tmp_path, seed, rate, threshold):
    trace = random_trace(seed, rate)
    overview = Overview(SECONDS, np.zeros(1, np.uint8), np.zeros((0, 2)), np.zeros((0, 2)))
    events = {TARGET: trace.events(Threshold(0.5, "default"))}
    write_result(tmp_path / "r.npz", {}, ModelResult(Counts.empty(), events=events, overview=overview), trace)
    kept = read_result(tmp_path / "r.npz", threshold)[1].events[TARGET]
    assert kept.rows.tolist() == trace.events(Threshold(threshold, FLAG)).rows.tolist()
