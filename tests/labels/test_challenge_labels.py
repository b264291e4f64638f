"""A Challenge record's labels come from the Challenge's files alone."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import read_scoring, snooze_command
from snooze import SnoozeWarning
from snooze.labels.options import ScoringOptions
from snooze.labels.wfdb_annotations import pair_marks, wfdb_annotations

STRAYS = {
    "detections": "onset,duration,event\n100,20,RERA\n700,20,RERA\n",
    "features": "second,alpha,beta\n0,0.1,0.2\n1,0.3,0.4\n",
}


def assert_same(labels, expected):
    for name in ("arousals", "stages", "apneas"):
        np.testing.assert_array_equal(getattr(labels, name), getattr(expected, name))


@pytest.mark.slow
@pytest.mark.parametrize("stray", STRAYS)
@pytest.mark.parametrize("absent", ["nothing", "-arousal.mat"])
def test_a_table_beside_the_record_changes_nothing(record, night, tmp_path, stray, absent):
    record.with_name(record.name + absent).unlink(missing_ok=True)
    record.with_suffix(".csv").write_text(STRAYS[stray])
    assert_same(snooze.read_record(record).labels, night.labels)
    assert_same(read_scoring(record, ScoringOptions()).labels, night.labels)
    assert snooze_command("evaluate", record) == 0
    assert snooze_command("predict", record, "-o", tmp_path, "--use-scoring", "--events", "csv") == 0


def test_a_table_is_read_when_it_is_named(record):
    record.with_suffix(".csv").write_text(STRAYS["detections"])
    labels = snooze.read_record(record, scoring=record.with_suffix(".csv")).labels
    assert np.count_nonzero(labels.arousals > 0) == 2 * (401 + 4000 + 2000)


def test_a_damaged_review_is_told_only_when_the_night_is_analysed(record, night, compact):
    record.with_suffix(".review.csv").write_text("onset,duration,event\nsoon,9,listed RERA accepted\n")
    recording = snooze.read_record(record)
    assert_same(recording.labels, night.labels)
    with pytest.warns(SnoozeWarning, match="the review was left out"):
        compact.analyse(recording)


@pytest.mark.parametrize("as_a_labs", [False, True])
def test_a_rera_without_its_closing_mark_costs_only_itself(record, as_a_labs):
    record.with_name(f"{record.name}-arousal.mat").unlink()
    marks = [(0, 0, "W"), (6000, 0, "N2"), (20_000, 1, "(arousal_rera")]
    for start in (60_000, 100_000):
        marks += [(start, 1, "(arousal_rera"), (start + 4000, 1, "arousal_rera)")]
    path = record.with_suffix(".arousal")
    path.write_bytes(wfdb_annotations(marks, 200))
    with warnings.catch_warnings(record=True, action="always"):
        recording = snooze.read_record(record, scoring=path if as_a_labs else None)
    assert "'arousal_rera' that begins at 100 s has no closing mark" in recording.warnings[0]
    expected = [*range(59_599, 66_000), *range(99_599, 106_000)]
    assert np.flatnonzero(recording.labels.arousals > 0).tolist() == expected


@pytest.mark.parametrize("as_a_labs", [False, True])
def test_a_rera_that_is_still_open_at_the_end_is_named(record, as_a_labs):
    record.with_name(f"{record.name}-arousal.mat").unlink()
    path = record.with_suffix(".arousal")
    path.write_bytes(wfdb_annotations([(0, 0, "W"), (6000, 0, "N2"), (220_000, 1, "(arousal_rera")], 200))
    with pytest.warns(SnoozeWarning, match="1100 s has no closing mark, so it was taken to last until"):
        recording = snooze.read_record(record, scoring=path if as_a_labs else None)
    assert np.flatnonzero(recording.labels.arousals > 0).tolist() == list(range(219_599, 240_000))


@given(st.lists(st.integers(1, 60), min_size=2, max_size=12), st.data())
def test_losing_any_one_mark_loses_that_event_alone(lengths, data):
    events = [(100 * number, 100 * number + length) for number, length in enumerate(lengths)]
    marks = [mark for start, stop in events for mark in ((start, "(x"), (stop, "x)"))]
    lost = data.draw(st.integers(0, len(marks) - 1))
    del marks[lost], events[lost // 2]
    pairing = pair_marks(marks, 10_000)
    assert [(event.annotation.start, event.annotation.stop) for event in pairing.events] == events
    assert len(pairing.lost) == 1


def test_events_may_overlap_and_the_recordings_end_may_cut_one_off():
    pairing = pair_marks([(1, "(x"), (5, "(x"), (8, "x)"), (9, "x)"), (990, "(x")], 1000)
    assert [(one.annotation.start, one.annotation.stop) for one in pairing.events] == [
        (1, 8),
        (5, 9),
        (990, 1000),
    ]
    assert not pairing.lost
