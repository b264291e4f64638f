"""A scorer's review is the record of the night, and models only add candidates to it."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import ROOT, SCORING, analysed, indices, samples_digest, snooze_command, write_fixed_night
from snooze import SnoozeError
from snooze.lab.review.decisions import STATES, UNDECIDED, Rera
from snooze.lab.review.merging import merged
from snooze.labels.scoring import RERA
from snooze.simulation.lab_files import write_lab_night
from snooze.simulation.night import simulate_night

pytestmark = pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
THIRD_RELEASE = ROOT / "tests" / "release-0.3.0"
FIFTH_RELEASE = ROOT / "tests" / "release-0.5.0"
# No model lists the second.
REVIEW = "598,35,listed RERA accepted\n700,25,listed RERA accepted\n1000,30,listed RERA rejected\n"


def save_review(path, record, saved, *rows):
    ending = f"model,yes,samples-{samples_digest(record)},{saved},2"
    lines = [f"{onset},30,listed RERA {state},{ending}\n" for onset, state in rows]
    path.write_text("".join(["onset,duration,event,source,margins,recording,saved,format\n", *lines]))


@pytest.mark.parametrize("reras", [[], [(600, 630), (1000, 1030)], [(605, 640), (990, 1020)]])
def test_accepted_reras_keep_their_edges_whatever_the_model_lists(scored, reras):
    night = analysed(scored(review=REVIEW), reras=reras)
    assert night.spans().tolist() == [[598, 633], [700, 725]]
    assert indices(night) == [(0.25, "scored"), (8, "scored"), (8, "scored"), (16, "scored")]


def test_a_new_candidate_is_added_and_the_index_is_then_an_estimate(scored):
    night = analysed(scored(review=REVIEW), reras=[(900, 930)])
    assert night.spans().tolist() == [[598, 633], [700, 725], [900, 930]]
    assert indices(night) == [(0.25, "scored"), (8, "scored"), (12, "estimated"), (20, "estimated")]
    assert night.summary["undecided_candidates"] == 1


@pytest.mark.parametrize("method", ["compact", "wavelet-ann"])
def test_the_review_holds_under_any_model_and_with_scoring_from_elsewhere(scored, method, tmp_path, capsys):
    record, elsewhere = scored(review=REVIEW), tmp_path / "elsewhere"
    elsewhere.mkdir()
    shutil.move(tmp_path / "night.csv", elsewhere)
    options = ["--method", method, "--threshold", 1, "--use-scoring", "--scoring", elsewhere / "night.csv"]
    assert snooze_command("predict", record, "-o", elsewhere, "--summary", elsewhere / "s.csv", *options) == 0
    (row,) = csv.DictReader((elsewhere / "s.csv").read_text().splitlines())
    assert (row["rera_index"], row["rera_index_source"], row["review_file"]) == (
        "8.0",
        "scored",
        "night.review.csv",
    )
    assert "review <- night.review.csv" in capsys.readouterr().err


def test_a_challenge_record_follows_its_review_and_keeps_its_labels(record, night, compact):
    save_review(record.with_suffix(".review.csv"), record, "2026-01-01T10:00Z", (31, "accepted"))
    reviewed = snooze.read_record(record)
    assert compact.analyse(reviewed, threshold=1).spans().tolist() == [[31, 61]]
    assert [31, 61] in compact.analyse(reviewed, threshold=1, use_scoring=True).spans().tolist()
    np.testing.assert_array_equal(reviewed.labels.arousals, night.labels.arousals)


def test_the_labs_own_reras_count_once_each(scored):
    night = analysed(scored(f"{SCORING}602,20,RERA\n900,15,RERA\n900,15,RERA\n", REVIEW), reras=[(898, 925)])
    assert night.spans().tolist() == [[598, 633], [700, 725], [900, 915]] and indices(night)[2] == (
        12,
        "scored",
    )


def test_a_conflict_with_newer_scoring_is_told_and_changes_neither(scored):
    rows = f"{SCORING}701,15,Hypopnea\n1003,15,RERA\n"
    before = indices(analysed(scored(rows)))
    night = analysed(scored(rows, REVIEW))
    assert indices(night)[:2] == before[:2] and night.spans().tolist() == [[598, 633], [1003, 1018]]
    for words in ("hypopnea now lies on 1 accepted RERA,", "has a RERA on 1 rejected candidate,"):
        assert words in night.summary["warnings"]


def test_earlier_reviews_are_joined_and_the_later_one_wins_whatever_its_files_date(scored, tmp_path):
    record = scored()
    save_review(tmp_path / "night.review (1).csv", record, "2026-01-01T11:00Z", (700, "accepted"))
    save_review(
        tmp_path / "night.review.csv", record, "2026-01-01T10:00Z", (700, "rejected"), (900, "accepted")
    )
    os.utime(tmp_path / "night.review (1).csv", (0, 0))
    assert analysed(record, reras=[]).spans().tolist() == [[700, 730], [900, 930]]


def test_what_release_0_4_0_saved_is_read_whole(tmp_path):
    record = write_fixed_night(tmp_path)
    shutil.copy(ROOT / "tests" / "release-0.4.0" / "fixed.review.csv", Path(record).parent)
    found = snooze.read_record(record).review.reras
    assert [(*rera.without_margins, rera.state) for rera in found] == [
        (392.5, 407.5, "accepted"),
        (492.5, 507.5, "rejected"),
    ]


def test_what_release_0_5_0_saved_is_read_whole(tmp_path):
    record = write_fixed_night(tmp_path)
    shutil.copy(FIFTH_RELEASE / "fixed.review.csv", tmp_path)
    review = snooze.read_record(record).review
    assert len(review.decisions) == 6
    assert [(*rera.without_margins, rera.state, rera.scorer) for rera in review.reras] == [
        (112.5, 127.5, "accepted", "AB"),
        (232.5, 247.5, "rejected", "CD"),
        (432.5, 449.5, "accepted", "AB"),
    ]


def test_what_release_0_5_0_wrote_is_known_as_ours_and_written_again_alike(tmp_path):
    old = FIFTH_RELEASE / "outputs"
    new = shutil.copytree(old, tmp_path / "results")
    options = ["--use-scoring", "--threshold", 0.01, "--probabilities", "npz", "--events", "csv", "--force"]
    record = write_fixed_night(tmp_path / "night")
    assert snooze_command("predict", record, "-o", new, *options, "--summary", new / "nights.csv") == 0
    assert (new / "fixed.events.csv").read_text() == (old / "fixed.events.csv").read_text()
    (before,), (after,) = (
        csv.DictReader((one / "nights.csv").read_text().splitlines()) for one in (old, new)
    )
    assert after == before | {"snooze_version": snooze.__version__} and list(after) == list(before)
    with np.load(old / "fixed.probabilities.npz") as then, np.load(new / "fixed.probabilities.npz") as now:
        assert set(then) == set(now)
        for name in then:
            np.testing.assert_allclose(now[name], then[name], atol=0.002)


def test_a_candidate_is_split_at_each_scored_arousal_inside_it(scored):
    night = analysed(scored(f"{SCORING}920,4,Arousal\n945,4,Arousal\n968,4,Arousal\n"), reras=[(898, 980)])
    assert [rera.without_margins for rera in night.reras] == [(900, 920), (920, 945), (945, 970)]


def test_another_nights_review_is_refused(scored, record, tmp_path, capsys):
    save_review(tmp_path / "night.review.csv", record, "2026-01-01T10:00Z", (700, "accepted"))
    assert snooze_command("predict", scored(), "-o", tmp_path, "--events", "csv", "--use-scoring") == 1
    assert "is the review of another recording" in capsys.readouterr().err
    save_review(tmp_path / "night.review (1).csv", scored(), "2025-01-01T10:00Z", (900, "accepted"))
    night = analysed(scored(), reras=[])
    assert night.spans().tolist() == [[900, 930]] and "another recording" in night.summary["warnings"]


@pytest.mark.parametrize(
    "row", ["5,x,listed RERA accepted", "5,20,listed RERA maybe", "5,-1,listed RERA accepted"]
)
def test_a_damaged_review_is_refused_with_its_line(scored, row):
    with pytest.raises(SnoozeError, match=r"night.review.csv: line 5"):
        snooze.read_record(scored(review=f"{REVIEW}{row}\n"))


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--use-scoring"]])
@pytest.mark.parametrize("is_alone", [True, False])
def test_a_review_that_cannot_be_read_shows_in_the_summary(scored, record, tmp_path, flags, is_alone):
    summary = tmp_path / "results" / "nights.csv"
    inputs = [scored(review=REVIEW)] if is_alone else [scored(review=REVIEW), record]
    command = ["predict", *inputs, "-o", summary.parent, "--probabilities", "none", "--summary", summary]
    assert snooze_command(*command, *flags) == 0
    scored(review=f"{REVIEW}5,Jane Doe,listed RERA accepted\n")
    for _ in range(2):
        assert snooze_command(*command, *flags) == len(flags)
        rows = list(csv.DictReader(summary.read_text().splitlines()))
        assert len(rows) == len(inputs) and "night.review.csv: line 5" in rows[0]["warnings"]
        assert rows[0].get("rera_index_source") != "scored"
        assert "Jane" not in summary.read_text() and str(tmp_path) not in summary.read_text()


def test_what_release_0_3_0_saved_is_read_whole(scored, compact, tmp_path):
    shutil.copy(THIRD_RELEASE / "night.review.csv", tmp_path)
    rows = list(csv.DictReader((tmp_path / "night.review.csv").read_text().splitlines()))
    found = snooze.read_record(scored()).review.reras
    assert [f"listed RERA {one.state}" for one in found] == [row["event"] for row in rows]
    assert [one.start for one in found] == [float(row["onset"]) for row in rows]
    listed = analysed(scored(), reras=[]).spans().round(3).tolist()
    assert [0, 12.855] in listed and [310.765, 346.22] in listed and [232.85, 264.47] not in listed

    record = write_fixed_night(tmp_path / "fixed")
    assert snooze_command("predict", record, "-o", tmp_path, "--probabilities", "npz") == 0
    with (
        np.load(THIRD_RELEASE / "fixed.probabilities.npz") as old,
        np.load(tmp_path / "fixed.probabilities.npz") as new,
    ):
        assert {name: (old[name].shape, old[name].dtype) for name in old} == {
            name: (new[name].shape, new[name].dtype) for name in new
        }


SPANS = st.lists(
    st.tuples(st.integers(0, 600), st.integers(10, 60)).map(lambda one: (one[0], sum(one))), max_size=6
)


@given(SPANS, st.data(), SPANS, SPANS)
def test_no_candidate_changes_a_decision(spans, data, labs, offered):
    reviewed = [Rera(*span, data.draw(st.sampled_from(STATES))) for span in spans]
    alone, listed = (
        merged(reviewed, np.array(labs, float).reshape(-1, 2), [Rera(*span) for span in candidates])
        for candidates in ([], offered)
    )
    decided = [one for one in listed if one.state != UNDECIDED]
    assert decided == [one for one in alone if one.state != UNDECIDED]
    assert {one for one in reviewed if one.state != UNDECIDED} <= set(decided)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
def test_every_rera_with_a_scored_arousal_is_offered_once(compact, number, tmp_path):
    recording, events = simulate_night(seed=902, number=number, hours=1)
    record = write_lab_night(tmp_path, recording, events)
    ends = [event.stop / 200 for event in events if event.name == RERA]
    is_quiet = (recording.labels.arousals[::200] == 0) & (recording.labels.stages[::200] > 0)
    spontaneous = [one for one in range(100, 3500, 50) if is_quiet[one - 40 : one + 40].all()]
    with record.with_suffix(".csv").open("a") as table:
        table.writelines(f"{second},6,Arousal\n" for second in spontaneous)
    assert len(ends) > 3 and len(spontaneous) > 3
    for threshold in (None, 1):
        night = compact.analyse(
            snooze.read_record(record), threshold=threshold, use_scoring=True, candidates="arousals"
        )
        # One long event of the model's may hold several RERAs, and stands for the last of them.
        arousals = np.sort(ends + spontaneous)
        inside = [arousals[(start < arousals) & (arousals <= stop + 10)] for start, stop in night.spans()]
        assert sorted(one[-1] for one in inside if len(one)) == arousals.tolist()
    # Most arousals end no RERA, so they do not count until they are accepted.
    assert (night.summary["rera_index"], night.summary["rera_index_source"]) == (0, "estimated")
    peaks = dict(zip(arousals, (one.peak_probability for one in night.select()), strict=True))
    assert np.median([peaks[one] for one in ends]) > np.median([peaks[one] for one in spontaneous])


def test_time_around_an_arousal_that_nobody_reviewed_teaches_nothing(scored):
    labels = snooze.read_record(
        scored(f"{SCORING}930,5,Arousal\n1022,5,Arousal\n", REVIEW), target="rera"
    ).labels
    assert labels.arousals[100::200][[400, 610, 880, 890, 940, 950, 1015]].tolist() == [0, 1, 0, -1, -1, 0, 0]
