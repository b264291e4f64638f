import csv
import gzip
import tarfile
from itertools import groupby

import edfio
import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import write_edf
from snooze import SnoozeError, SnoozeWarning
from snooze.labels.label_file import STAGE_FIELDS, read_label_file
from snooze.labels.names import ScoredEvent, challenge_name, recognise
from snooze.labels.rule import Event, labels_from_events
from snooze.labels.tables import read_event_table
from snooze.labels.wfdb_notes import read_annotation_file
from snooze.reading import load_recording


def label_path(record):
    return record.with_name(f"{record.name}-arousal.mat")


@pytest.mark.parametrize("name", ["tr03-0005", "tr03-0029"])
def test_real_annotations_give_the_real_labels(reference, name):
    folder = reference / "challenge-labels" / name
    expected = read_label_file(folder / f"{name}-arousal.mat")
    with h5py.File(folder / f"{name}-arousal.mat") as file:
        np.testing.assert_array_equal(expected.arousals, file["data/arousals"][()].ravel())
    events, unknown = recognise(read_annotation_file(folder / f"{name}.arousal", 200, 1e5), 200, {})
    derived = labels_from_events(events, len(expected.arousals))
    assert not unknown
    np.testing.assert_array_equal(derived.arousals, expected.arousals)
    assert np.mean(derived.stages == expected.stages) > 0.9999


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
        if any(challenge_name(text) == "arousal_other" for text in {e.text for e in events})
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
        Event(0, 0, "N2"),
        Event(1000, 2000, "arousal_rera"),
        Event(10_000, 10_600, "arousal_plm"),
        Event(20_000, 22_000, "arousal_rera"),
        Event(25_000, 27_000, "resp_hypopnea"),
        Event(40_000, 40_000, "W"),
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


EVENTS = [ScoredEvent(0, 30, "N2"), ScoredEvent(100.5, 12.25, "RERA"), ScoredEvent(1050, 20, "Hypopnée")]
PLAIN = "onset,duration,event\n0,30,N2\n100.5,12.25,RERA\n1050,20,Hypopnée\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
TABLES = {
    "plain": PLAIN.encode(),
    "BOM and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.encode("cp1252"),
    "semicolons and decimal commas": GERMAN.encode(),
    "title and blank rows": f"sep=;\nScoring, night 3;;\n;;\n{GERMAN};;\n\n".encode("utf-16"),
    "thousands": GERMAN.replace("1050", "1.050").encode(),
    "quoted decimal commas": 'onset,duration,event\n0,30,N2\n"100,5","12,25",RERA\n1050,20,Hypopnée'.encode(),
    "other headings and order": (
        "No,Event Type,Duration (s),Start [s]\n1,N2,30,0\n2,RERA,12.25,100.5\n3,Hypopnée,20,1050"
    ).encode(),
    "ends, in ms": "start_ms,end_ms,label\n0,30000,N2\n100500,112750,RERA\n1050000,1070000,Hypopnée".encode(),
    "no headings": PLAIN.partition("\n")[2].encode(),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables_are_read_as_spreadsheets_save_them(tmp_path, form):
    (tmp_path / "r.csv").write_bytes(TABLES[form])
    assert read_event_table(tmp_path / "r.csv") == EVENTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,duration,event\n22:15:00,10,RERA", "line 2: .* time of day"),
        ("onset\tduration\tevent\n1,234\t10\tRERA", "line 2: it is unclear"),
        ("onset,duration,event\n5,10,RERA\nsoon,10,RERA", "line 3: 'soon' is not a number"),
        ("onset,duration,event\nnan,10,RERA", "line 2: 'nan' is not a number"),
        ("onset,duration,event\n# a, b\n#c\n#N/A,10,RERA", "line 4: '#N/A' is not a number"),
        ("#,onset,duration,event\n#1,####,10,RERA", "line 2: '####' is not a number"),
        ("onset,duration,event\n5,-10,RERA", "line 2: the event ends before"),
        ("onset,duration,event\n5,5,10,5,RERA", "line 2: .* shifted the columns"),
        ("a,b\n1,2", "no row names the columns"),
    ],
)
def test_unclear_tables_are_refused_by_line(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(SnoozeError, match=message):
        read_event_table(tmp_path / "r.csv")


@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 3_000_000), st.integers(0, 9000), st.text('ab ;,"é', min_size=1).map("x{}x".format)
        ),
        max_size=6,
    ),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_table_that_csv_writes_is_read_back(tmp_path, rows, delimiter, mark, encoding):
    with (tmp_path / "r.csv").open("w", encoding=encoding, newline="") as file:
        cells = [
            [f"{onset / 100:.2f}".replace(".", mark), f"{length / 100:.2f}".replace(".", mark), text]
            for onset, length, text in rows
        ]
        csv.writer(file, delimiter=delimiter).writerows([["onset", "duration", "event"], *cells])
    assert read_event_table(tmp_path / "r.csv") == [
        ScoredEvent(onset / 100, length / 100, text) for onset, length, text in rows
    ]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *[
            ("Sleep stage W", "W"),
            ("Sleep stage 4", "N3"),
            ("Stage - N1", "N1"),
            ("REM", "R"),
            ("Sleep stage ?", "unstaged"),
        ],
        *[
            ("Arousal (RERA)", "arousal_rera"),
            ("EEG arousal", "arousal_other"),
            ("resp_partialobstructive", "arousal_other"),
        ],
        *[
            ("Obstructive Apnoea", "resp_obstructiveapnea"),
            ("Apnea Central", "resp_centralapnea"),
            ("Hypopnea", "resp_hypopnea"),
        ],
        *[("Lights off", None), ("No arousal", None), ("Desaturation", None), ("resp_newapnea", None)],
    ],
)
def test_labs_event_names(text, name):
    assert challenge_name(text) == name


@pytest.mark.parametrize("place", ["inside", "r-scoring.edf", "r.csv", "r.tsv"])
def test_a_labs_scoring_gives_the_same_labels(record, night, tmp_path, place):
    spelled = {
        "arousal_rera": "RERA",
        "resp_hypopnea": "Hypopnea",
        "W": "Sleep stage W",
        "N2": "Sleep stage 2",
    }
    events = read_annotation_file(record.with_suffix(".arousal"), 200, 1200)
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


def test_unknown_names_are_listed_and_can_be_mapped(scored_as):
    record = scored_as("10,5,Weckreaktion\n50,5,Weckreaktion\n90,1,Licht aus\n200,10,RERA")
    with pytest.warns(SnoozeWarning, match=r"not recognised: 'Weckreaktion' \(2\), 'Licht aus' \(1\)"):
        assert snooze.read_record(record).labels.arousals[2200] == 0
    mapped = load_recording(
        record, labels=True, event_names={"weckreaktion": "arousal", "Licht aus": "ignore"}
    )
    assert (mapped.labels.arousals[2200], mapped.warnings) == (1, ())


def test_wake_without_a_hypnogram_ends_when_it_says(scored_as):
    labels = snooze.read_record(scored_as("100,30,Wake\n500,10,RERA")).labels
    assert [labels.arousals[200 * second] for second in (50, 110, 300, 505)] == [0, -1, 0, 1]


def test_onsets_that_all_miss_the_recording_are_refused(scored_as):
    with pytest.raises(SnoozeError, match="every event starts after"):
        snooze.read_record(scored_as("80000,10,RERA"))


def test_a_scoring_file_that_starts_later_is_moved_to_match(night, tmp_path):
    import datetime

    write_edf(tmp_path / "r.edf", night, starttime=datetime.time(23, 59))
    annotations = [edfio.EdfAnnotation(100, 10, "RERA")]
    edfio.Edf([], annotations=annotations, starttime=datetime.time(0, 1)).write(tmp_path / "r-scoring.edf")
    with pytest.warns(SnoozeWarning, match=r"starts \+120 s"):
        assert np.argmax(snooze.read_record(tmp_path / "r.edf").labels.arousals) == 220 * 200 - 401


def test_a_real_hypnogram_is_understood(reference):
    from snooze.labels.edf_notes import read_edf_annotations

    path = reference / "lab-files/SC4001EC-Hypnogram.edf"
    events, unknown = recognise(read_edf_annotations(path, path, []), 100, {})
    assert not unknown
    assert events[:2] == [Event(0, 3_063_000, "W"), Event(3_063_000, 3_075_000, "N1")]
