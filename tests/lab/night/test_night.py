"""Adding RERAs to a scored night: its stages and apneas, the indices, the target and the review."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import snooze
from helpers import SCORING, analysed, indices, quick, read_page, snooze_command, train_command
from snooze.inference.card import read_card
from snooze.inference.estimates import Estimates
from snooze.lab.night.night import NightOptions, analyse

pytestmark = pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")


def test_scored_stages_and_apneas_replace_the_models(scored):
    night = analysed(scored(), wake=[(950, 1100)], apnea=[(600, 620)])
    assert [(one.onset_seconds, one.eeg_arousal) for one in night.select()] == [(600, True), (1000, False)]
    assert indices(night) == [(0.25, "scored"), (8, "scored"), (8, "estimated"), (16, "estimated")]
    assert night.summary["wake_from"] == night.summary["apnea_from"] == "scoring"
    assert night.to_dataframe()["eeg_arousal"].tolist() == [True, False]
    without = analysed(scored(), wake=[(950, 1100)], apnea=[(600, 620)], use_scoring=False)
    assert without.spans().tolist() == [[200, 230], [495, 525]] and indices(without)[0] == (
        0.292,
        "estimated",
    )


def test_the_model_fills_in_only_what_was_not_scored(scored):
    night = analysed(scored("0,300,W\n300,600,N2\n"), wake=[(950, 1100)], apnea=[(500, 520)])
    assert night.spans("wake").tolist() == [[0, 300], [950, 1100]] and night.spans().tolist() == [[600, 630]]
    assert (
        indices(night)[:2] == [(0.167, "scored"), (6, "estimated")] and night.select()[0].eeg_arousal is None
    )


def test_a_hypnogram_gives_sleep_time_to_a_night_without_eeg(scored, compact):
    recording = snooze.read_record(scored())
    recording = replace(
        recording, signals={name: recording.signals[name] for name in ("ABD", "CHEST", "SaO2")}
    )
    assert compact.analyse(recording).summary["total_sleep_time_hours"] is None
    night = compact.analyse(recording, use_scoring=True)
    assert night.summary["total_sleep_time_hours"] == 0.25 and night.warnings == ()


def test_the_command_keeps_its_probabilities_and_todays_columns(scored, tmp_path, capsys):
    command = ["predict", scored(), "--events", "csv", "--report", "--threshold", 0.02, "--summary"]
    assert snooze_command(*command, tmp_path / "a/s.csv", "-o", tmp_path / "a") == 0
    assert capsys.readouterr().err.count("add --use-scoring") == 1
    assert snooze_command(*command, tmp_path / "b/s.csv", "-o", tmp_path / "b", "--use-scoring") == 0
    assert "--use-scoring" not in capsys.readouterr().err
    assert (tmp_path / "a/night.vec").read_bytes() == (tmp_path / "b/night.vec").read_bytes()
    (row,) = csv.DictReader((tmp_path / "b/s.csv").read_text().splitlines())
    assert list(row).index("note") == 14 and (row["ahi"], row["ahi_source"]) == ("8.0", "scored")
    events = list(csv.DictReader((tmp_path / "b/night.events.csv").read_text().splitlines()))
    assert events and all(
        float(one["onset"]) >= 310 and one["eeg_arousal"] in ("yes", "no") for one in events
    )
    assert (
        "15.0 min total sleep time, scored from the lab 8.0 AHI, scored"
        in read_page(tmp_path / "b/night.html").text
    )
    # The lab scored no RERAs, and its plain arousals are none that the model could have missed.
    compared, added = (read_page(tmp_path / folder / "night.html").text for folder in "ab")
    assert "RERAs found" not in compared + added
    assert not re.search(r"RERA (\w+ )?missed", compared)
    assert "from the lab (scored)" in added and not re.search(r"1\.000 the lab", added)
    assert "missed by the model" not in added
    scored("0,600,W\n600,600,N2\n")
    assert snooze_command(*command, tmp_path / "b/s.csv", "-o", tmp_path / "b", "--use-scoring") == 0
    assert ",0.167,scored," in (tmp_path / "b/s.csv").read_text()


def test_faulty_scoring_stops_only_a_run_that_rests_on_it(scored, tmp_path):
    command = ["predict", scored("5,-10,Hypopnea"), "-o", tmp_path, "--events", "csv"]
    assert (snooze_command(*command), snooze_command(*command, "--use-scoring")) == (0, 1)


def test_probabilities_can_be_written_compactly_or_not_at_all(scored, compact, tmp_path):
    command, recording = (
        ["predict", scored(), "-o", tmp_path / "out", "--probabilities"],
        snooze.read_record(scored()),
    )
    assert snooze_command(*command, "none") == 2
    assert snooze_command(*command, "none", "--events", "csv") == snooze_command(*command, "npz") == 0
    assert {path.name for path in (tmp_path / "out").glob("n*")} == {
        "night.events.csv",
        "night.probabilities.npz",
    }
    with np.load(tmp_path / "out/night.probabilities.npz") as stored:
        assert stored["rate"] == 1
        for output in compact.outputs:
            np.testing.assert_allclose(
                stored[output], compact.predict(recording, output=output)[100::200], atol=0.005
            )


def test_the_target_is_chosen_and_a_night_without_it_is_unknown(scored, tmp_path, capsys):
    def targets(**options):
        return (
            snooze.read_record(tmp_path / "night.edf", **options)
            .labels.arousals[[625 * 200, 905 * 200]]
            .tolist()
        )

    scored()
    assert (targets(), targets(target="rera"), targets(target="rera", truly_none="arousal")) == (
        [1, 0],
        [-1, -1],
        [0, 0],
    )
    for more, is_warned in (([], True), (["--target", "any-arousal"], False)):
        assert snooze_command("evaluate", tmp_path, *more) == 0
        assert ("most of the targets are not RERAs" in capsys.readouterr().err) == is_warned
    scored(f"{SCORING}900,15,RERA\n")
    assert (targets(), targets(target="rera")) == ([1, 1], [0, 1])


REVIEW = "600,30,listed RERA accepted\n700,30,listed RERA not reviewed\n1000,30,listed RERA rejected\n"


def test_a_review_is_read_beside_the_labs_own_file(scored):
    labels = snooze.read_record(scored(review=REVIEW), target="rera").labels
    assert labels.arousals[100::200][[100, 599, 600, 629, 630, 715, 1015]].tolist() == [-1, 0, 1, 1, 0, -1, 0]
    night = analysed(scored())
    assert night.spans().tolist() == [[600, 630], [700, 730]] and indices(night)[2] == (8, "estimated")
    night = analysed(scored(review=REVIEW.replace("not reviewed", "rejected")))
    assert night.spans().tolist() == [[600, 630]] and indices(night)[2:] == [(4, "scored"), (12, "scored")]


@pytest.mark.slow
def test_a_review_fine_tunes_a_model_whose_card_names_its_target(scored, tmp_path):
    options = ["--init", "wavelet-ann", "--set", "steps=5", "--name"]
    assert (
        train_command(
            *quick("wavelet-ann", scored(review=REVIEW), tmp_path, *options, "a", "--target", "rera")
        )
        == 0
    )
    assert json.loads((tmp_path / "models/a/card.json").read_text())["target"] == "rera"
    assert (
        train_command(*quick("wavelet-ann", scored(), tmp_path, *options, "b", "--target", "any-arousal"))
        == 0
    )
    assert not read_card(tmp_path / "models/b").finds_reras
    night = snooze.load_model(tmp_path / "models/b").analyse(snooze.read_record(scored()))
    assert "include the other kinds" in night.warnings[-1]


def test_the_rdi_has_one_denominator(scored):
    recording = snooze.read_record(scored("0,300,W\n300,900,N2\n500,20,Hypopnea\n1100,15,Hypopnea\n"))
    off = np.array([[900 * 200, 1200 * 200]])
    signals = {name: replace(signal, off=off) for name, signal in recording.signals.items()}
    arousal = np.zeros(recording.sample_count)
    arousal[600 * 200 : 630 * 200] = 1
    estimates = Estimates("m", arousal, {}, {"arousal": "m"}, {"arousal": 0.5})
    row = analyse(replace(recording, signals=signals), estimates, NightOptions(use_scoring=True)).summary
    # Two hypopneas in 15 min of sleep; but in the 10 min with signal, one of them and one RERA.
    assert (row["ahi"], row["rera_index"], row["rdi"]) == (8, 6, 12)
