import csv
import datetime as dt
import gzip
import json
import shutil
import struct
import tarfile
from dataclasses import replace
from itertools import groupby, islice, product
from pathlib import Path

import edfio
import h5py
import numpy as np
import pytest
import scipy.io

import snooze
from helpers import noise, snooze_command, write_edf
from snooze import SnoozeError, SnoozeWarning
from snooze.common.spans import Annotation
from snooze.lab.scoring import formats
from snooze.lab.scoring.classification import EVENT, NOT_UNDERSTOOD, STAGE, classify
from snooze.lab.scoring.event_names import challenge_name
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.labels.label_file import STAGE_FIELDS, read_label_file
from snooze.labels.rule import labels_from_events
from snooze.records.formats import open_record
from snooze.records.start_time import Start


def recognise(rows, rate, names):
    """The rows that are stages or events, in samples, and the texts that are not understood."""
    entries = classify(ScoringFile(Path("night"), Start(), 1e6), rows, names)
    known = [one for one in entries if one.outcome in (STAGE, EVENT)]
    unknown = [one.row.text for one in entries if one.outcome == NOT_UNDERSTOOD]
    return [Annotation(round(rate * one.start), round(rate * one.stop), one.name) for one in known], unknown


def read_scored(path, stored, notes):
    seconds = stored.sample_count / stored.sampling_frequency
    return formats.read_events(
        ScoringFile(path, stored.start, seconds, stored.sampling_frequency, notes=notes)
    )


def read_wfdb_notes(path, rate, seconds):
    return formats.read_events(ScoringFile(path, Start(), seconds, rate))


def label_path(record):
    return record.with_name(f"{record.name}-arousal.mat")


@pytest.mark.parametrize("name", ["tr03-0005", "tr03-0029"])
def test_real_annotations_give_the_real_labels(reference, name):
    folder = reference / "challenge-labels" / name
    expected = read_label_file(folder / f"{name}-arousal.mat")
    with h5py.File(folder / f"{name}-arousal.mat") as file:
        np.testing.assert_array_equal(expected.arousals, file["data/arousals"][()].ravel())
    events, unknown = recognise(read_wfdb_notes(folder / f"{name}.arousal", 200, 1e5), 200, {})
    derived = labels_from_events(events, len(expected.arousals))
    assert not unknown
    np.testing.assert_array_equal(derived.arousals, expected.arousals)
    assert np.mean(derived.stages == expected.stages) > 0.9999


@pytest.mark.slow
def test_the_rule_gives_the_challenges_label_vectors(reference, tmp_path):
    """Every record with a rare kind of event, and a tenth of the others."""
    with gzip.open(reference / "challenge-labels/events.tsv.gz", "rt") as file:
        rows = groupby(csv.DictReader(file, delimiter="\t"), key=lambda row: row["record"])
        scored = {
            name: [
                ScoredEvent(
                    int(r["start_sample"]) / 200,
                    (int(r["end_sample"]) - int(r["start_sample"])) / 200,
                    r["event"],
                )
                for r in group
            ]
            for name, group in rows
        }
    rare = {
        name
        for name, events in scored.items()
        if any(challenge_name(text) in ("arousal_other", "resp_other") for text in {e.text for e in events})
    }
    waiting = rare | set(list(scored)[::10])
    with tarfile.open(reference / "challenge-labels/all-994-label-files.tar.xz", "r|xz") as archive:
        for member in archive:
            name = member.name.rpartition("/")[2].removesuffix("-arousal.mat")
            if member.isfile() and name in waiting:
                (tmp_path / "labels.mat").write_bytes(archive.extractfile(member).read())
                expected = read_label_file(tmp_path / "labels.mat", with_stages=False).arousals
                events, unknown = recognise(scored[name], 200, {})
                assert not unknown
                assert np.array_equal(labels_from_events(events, len(expected)).arousals, expected), name
                waiting.remove(name)
    assert rare and not waiting


def test_margins_are_the_challenges_and_unscored_time_wins():
    events = [
        Annotation(0, 0, "N2"),
        Annotation(1000, 2000, "arousal_rera"),
        Annotation(10_000, 10_600, "arousal_plm"),
        Annotation(20_000, 22_000, "arousal_rera"),
        Annotation(25_000, 27_000, "resp_hypopnea"),
        Annotation(40_000, 40_000, "W"),
    ]
    expected = np.zeros(50_000)
    expected[599:4000] = expected[9599:11_000] = expected[19_599:22_999] = 1
    expected[22_999:29_000] = expected[37_998:] = -1
    np.testing.assert_array_equal(labels_from_events(events, 50_000).arousals, expected)


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
@pytest.mark.parametrize("with_stages", [True, False])
def test_label_files_of_every_version_and_shape(record, night, version, shape, with_stages):
    record.with_suffix(".arousal").unlink()
    data = {"arousals": night.labels.arousals.astype(float).reshape(shape)}
    stages = {
        field: (night.labels.stages == code).reshape(shape)
        for code, field in enumerate(STAGE_FIELDS)
        if with_stages
    }
    if version == "7.3":
        with h5py.File(label_path(record), "w") as file:
            file["data/arousals"] = data["arousals"]
            for field, mask in stages.items():
                file[f"data/sleep_stages/{field}"] = mask.view(np.uint8)
    else:
        scipy.io.savemat(
            label_path(record),
            {"data": data | ({"sleep_stages": stages} if stages else {})},
            do_compression=version == "7",
        )
    labels = snooze.read_record(record).labels
    np.testing.assert_array_equal(labels.arousals, night.labels.arousals)
    np.testing.assert_array_equal(labels.stages, night.labels.stages if with_stages else None)


def test_annotations_alone_give_the_labels(record, night):
    label_path(record).unlink()
    labels = snooze.read_record(record).labels
    for name in ("arousals", "stages", "apneas"):
        np.testing.assert_array_equal(getattr(labels, name), getattr(night.labels, name))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"data": {"arousals": np.zeros(1000)}}, "has 1000 labels, but .* has 240000 samples"),
        ({"data": {"arousals": np.full(240_000, np.nan)}}, "hold NaN"),
        ({"data": {"arousals": np.zeros((2, 120_000))}}, "one row or column"),
        ({"val": np.zeros(3)}, "no field data.arousals"),
    ],
)
def test_wrong_label_files_are_refused(record, content, message):
    scipy.io.savemat(label_path(record), content)
    with pytest.raises(SnoozeError, match=message):
        snooze.read_record(record)


@pytest.mark.parametrize("ending", ["-arousal.mat", ".arousal"])
def test_cut_label_files_are_named_but_do_not_stop_prediction(record, ending):
    path = record.with_name(record.name + ending)
    path.write_bytes(path.read_bytes()[:45])
    with pytest.raises(SnoozeError, match=path.name):
        snooze.read_record(record)
    assert snooze.read_record(record, labels=False).labels is None


@pytest.mark.parametrize("place", ["inside", "r-scoring.edf", "r.csv", "r.tsv"])
def test_a_labs_scoring_gives_the_same_labels(record, night, tmp_path, place):
    spelled = {
        "arousal_rera": "RERA",
        "resp_hypopnea": "Hypopnea",
        "W": "Sleep stage W",
        "N2": "Sleep stage 2",
    }
    events = read_wfdb_notes(record.with_suffix(".arousal"), 200, 1200)
    rows = [
        (one.onset_seconds, round(one.duration_seconds, 3), spelled.get(one.text, one.text)) for one in events
    ]
    annotations = [edfio.EdfAnnotation(*row) for row in rows]
    write_edf(tmp_path / "r.edf", night, annotations=annotations if place == "inside" else None)
    if place.endswith(".edf"):
        edfio.Edf([], annotations=annotations).write(tmp_path / place)
    elif place != "inside":
        with (tmp_path / place).open("w", newline="") as file:
            csv.writer(file, delimiter="\t" if "tsv" in place else ",").writerows(
                [("onset", "duration", "event"), *rows]
            )
    np.testing.assert_array_equal(
        snooze.read_record(tmp_path / "r.edf").labels.arousals, night.labels.arousals
    )


@pytest.fixture
def scored_as(record):
    def score(text):
        label_path(record).unlink()
        record.with_suffix(".arousal").unlink()
        record.with_suffix(".csv").write_text(f"onset,duration,event\n{text}")
        return record

    return score


def test_unknown_names_are_listed_without_their_values_and_can_be_mapped(scored_as):
    record = scored_as("10,5,Blip 3.5 %\n50,5,Blip 4 %\n90,1,Door\n95,1,Desaturation\n200,10,RERA")
    with pytest.warns(SnoozeWarning, match=r"not recognised: 'Blip \* %' \(2\), 'Door' \(1\); map"):
        assert snooze.read_record(record).labels.arousals[2200] == 0
    assert (
        snooze.read_record(record, event_names={"blip*": "arousal", "D??r": "ignore"}).labels.arousals[2200]
        == 1
    )


ALL_SLEEP = pytest.mark.filterwarnings("ignore:.*the stages hold no wake")


@ALL_SLEEP
def test_a_question_mark_in_a_known_name_is_no_wildcard(scored_as):
    record = scored_as("0,1200,Sleep stage 2\n200,10,RERA")
    assert (snooze.read_record(record, event_names={"Sleep stage ?": "unstaged"}).labels.stages == 2).all()


@pytest.mark.slow
def test_twenty_thousand_unknown_names_make_a_short_warning(scored_as):
    names = ("".join(letters) for letters in islice(product("bdfjqvxz", repeat=6), 20_000))
    with pytest.warns(SnoozeWarning, match="and 19992 more") as caught:
        snooze.read_record(scored_as("".join(f"1,1,{name}\n" for name in names)))
    assert len(str(caught[0].message)) < 300


def test_a_task_without_events_is_unknown_unless_the_night_truly_had_none(scored_as):
    record = scored_as("0,100,W\n100,1100,N2")
    with pytest.warns(SnoozeWarning, match="arousals are unknown"):
        labels = snooze.read_record(record).labels
    assert (labels.tasks, labels.arousals.max(), labels.apneas) == (("wake",), -1, None)
    labels = snooze.read_record(record, truly_none=["arousal", "apnea"]).labels
    assert (labels.arousals[[0, -1]].tolist(), labels.apneas.any()) == ([-1, 0], False)


@ALL_SLEEP
def test_events_between_stages_mean_that_only_changes_are_listed(scored_as):
    labels = snooze.read_record(scored_as("0,30,N2\n600,30,R\n300,10,RERA")).labels
    assert (labels.arousals.min(), labels.stages[[100_000, -1]].tolist()) == (0, [2, 4])


@ALL_SLEEP
def test_a_movement_inside_an_epoch_does_not_end_its_stage(scored_as):
    labels = snooze.read_record(scored_as("0,1200,N2\n100,4,Movement\n300,10,RERA")).labels
    assert (labels.stages == 2).all() and labels.arousals.min() == 0


def test_a_stage_of_unknown_name_is_unscored(scored_as):
    with pytest.warns(SnoozeWarning) as caught:
        labels = snooze.read_record(scored_as("0,0,N2\n600,0,Stage X\n300,10,RERA\n700,20,Apnea")).labels
    assert labels.arousals[120_000:].max() == labels.apneas[120_000:].max() == -1
    assert "the other 600 s are unstaged" in str(caught[-2].message)


@pytest.mark.slow
def test_stage_only_nights_are_scored_for_wake_and_do_not_move_the_arousal_score(cohort, night, tmp_path):
    data = shutil.copytree(cohort, tmp_path / "data")
    write_edf(data / "lab.edf", night)
    (data / "lab.csv").write_text("onset,duration,event\n0,100,W\n100,1100,N2")
    found = []
    for folder in (cohort, data):
        assert snooze_command("evaluate", folder, "--json", tmp_path / "s.json") == 0
        found += json.loads((tmp_path / "s.json").read_text())["methods"]
    assert [found[0][key] for key in ("auprc", "auprc_interval")] == [
        found[1]["auprc"],
        found[1]["auprc_interval"],
    ]
    assert [(row["wake"]["records"], row["apnea"]["records"]) for row in found] == [(3, 3), (4, 3)]


def test_wake_without_a_hypnogram_ends_when_it_says(scored_as):
    labels = snooze.read_record(scored_as("100,30,Wake\n500,10,RERA")).labels
    assert [labels.arousals[200 * second] for second in (50, 110, 300, 505)] == [0, -1, 0, 1]


def test_onsets_that_all_miss_the_recording_are_refused(scored_as):
    with pytest.raises(SnoozeError, match="span 80000 to 80010 s, and the recording 0 to 1200 s"):
        snooze.read_record(scored_as("80000,10,RERA"))


def annotated(folder, recording_start, scoring_start, lists):
    """A recording, and a scoring file with exactly these bytes in its one data record."""
    signal = edfio.EdfSignal(noise(300), 200, label="C3")
    edfio.Edf([signal], starttime=dt.time.fromisoformat(recording_start), annotations=[]).write(
        folder / "r.edf"
    )
    padding = [edfio.EdfAnnotation(0, None, "x" * 100)]
    edfio.Edf([], annotations=padding, starttime=dt.time.fromisoformat(scoring_start)).write(
        folder / "r-scoring.edf"
    )
    content = (folder / "r-scoring.edf").read_bytes()
    (folder / "r-scoring.edf").write_bytes(content[:512] + lists.ljust(len(content) - 512, b"\0"))
    found = read_scored(folder / "r-scoring.edf", open_record(folder / "r.edf"), [])
    return [(event.onset_seconds, event.text) for event in found]


CLOCK, RERA = b"+0\x14\x14\0", b"+100\x1510\x14RERA\x14\0"


@pytest.mark.parametrize(
    ("recording", "scoring", "lists", "onset"),
    [
        ("23:59:00", "00:01:00", CLOCK + RERA, 220),
        ("23:59:30", "00:00:00", CLOCK + RERA, 130),
        ("22:00:00", "00:00:00", CLOCK + RERA, 100),
        ("22:00:00.75", "22:00:00", CLOCK + RERA, 99.25),
        ("22:00:00", "22:00:00", b"+20\x14\x14\0" + RERA, 100),
        ("22:00:00", "22:00:00", RERA, 100),
        ("22:00:00", "22:00:00", CLOCK + RERA.replace(b"RERA", b"RERA\0\0\0"), 100),
    ],
)
def test_edf_onsets_move_by_the_true_difference_in_starts(tmp_path, recording, scoring, lists, onset):
    assert annotated(tmp_path, recording, scoring, lists) == [(onset, "RERA")]


def test_an_edf_annotation_with_a_line_feed_is_kept(tmp_path):
    lists = CLOCK + b"+5\x14two\nlines\x14RERA\x14\0"
    assert annotated(tmp_path, "22:00:00", "22:00:00", lists) == [(5, "two lines"), (5, "RERA")]


def test_wfdb_notes_at_sample_0_and_in_brackets(tmp_path):
    def note(step, text):
        return struct.pack("<2H", 22 << 10 | step, 63 << 10 | len(text)) + text + b"\0" * (len(text) % 2)

    notes = note(0, b"## a comment") + note(0, b"W") + note(200, b"Lights off (asleep)")
    (tmp_path / "r.arousal").write_bytes(notes + b"\0\0")
    events, unknown = recognise(read_wfdb_notes(tmp_path / "r.arousal", 200, 60), 200, {})
    assert (events, list(unknown)) == ([Annotation(0, 0, "W")], ["Lights off (asleep)"])


def test_a_real_hypnogram_is_understood(reference):
    stored = replace(open_record(reference / "lab-files/short_psg.edf"), start=Start())
    events, unknown = recognise(
        read_scored(reference / "lab-files/SC4001EC-Hypnogram.edf", stored, []), 100, {}
    )
    assert not unknown
    assert events[:2] == [Annotation(0, 3_063_000, "W"), Annotation(3_063_000, 3_075_000, "N1")]
