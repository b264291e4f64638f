"""Scoring files in every layout: reading them, finding them, and surviving damaged ones."""

import datetime as dt
import os
import random
import re
import shutil
import tempfile
from contextlib import nullcontext
from pathlib import Path

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import layouts
import snooze
from helpers import noise, read_scoring, snooze_command
from snooze import SnoozeError, SnoozeWarning
from snooze.common.spans import Annotation
from snooze.labels.options import KINDS, ScoringOptions
from snooze.labels.rule import labels_from_events
from snooze.labels.scoring import APNEAS
from snooze.records.paths import find_records

START = dt.datetime(2021, 3, 4, 23, 58)
EVENTS = [
    (0, 30, "W"),
    *((30 * epoch, 30, "N2") for epoch in range(1, 10)),
    (90, 5, "arousal"),
    (180, 15, "hypopnea"),
]
# For a longer hunt: SNOOZE_FUZZ_ROUNDS=20000 scripts/test.sh -k damaged_scoring
FUZZ_ROUNDS = int(os.environ.get("SNOOZE_FUZZ_ROUNDS", 60))


def write_night(folder, files, start=START, name="night"):
    folder.mkdir(parents=True, exist_ok=True)
    signal = edfio.EdfSignal(noise(300, 50), 50, label="C3")
    edfio.Edf([signal], recording=edfio.Recording(startdate=start.date()), starttime=start.time()).write(
        folder / f"{name}.edf"
    )
    for file, content in files.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / f"{name}.edf"


def expected_labels(events, seconds=300):
    def name(kind):
        return KINDS.get(kind.lower().replace(" ", "-")) or KINDS[f"{kind}-apnea"]

    return labels_from_events(
        [Annotation(200 * a, 200 * (a + d), name(kind)) for a, d, kind in events], 200 * seconds
    )


def assert_same(labels, expected):
    for field in ("arousals", "stages", "apneas"):
        np.testing.assert_array_equal(getattr(labels, field), getattr(expected, field), err_msg=field)


def spans(*kinds):
    return st.lists(
        st.tuples(st.integers(0, 279), st.integers(3, 20), st.sampled_from(kinds)), min_size=1, max_size=3
    )


@pytest.mark.slow
@pytest.mark.parametrize("writer", layouts.WRITERS)
@settings(max_examples=15)
@given(
    stages=st.lists(st.sampled_from(layouts.STAGE_NAMES), min_size=10, max_size=10),
    arousals=spans("arousal", "rera"),
    apneas=spans("hypopnea", "obstructive", "central"),
    day=st.dates(dt.date(1990, 1, 1), dt.date(2040, 1, 1)),
    second=st.integers(-400, -1) | st.integers(1, 80_000),
)
def test_one_scoring_gives_the_same_labels_in_every_layout(writer, stages, arousals, apneas, day, second):
    events = sorted([*((30 * epoch, 30, stage) for epoch, stage in enumerate(stages)), *arousals, *apneas])
    start = dt.datetime.combine(day, dt.time()) + dt.timedelta(seconds=second)
    told = (
        pytest.warns(SnoozeWarning, match=layouts.TOLD[writer]) if writer in layouts.TOLD else nullcontext()
    )
    with tempfile.TemporaryDirectory() as folder, told:
        labels = snooze.read_record(
            write_night(Path(folder), writer(events, start), start),
            stage_codes="aasm" if writer is layouts.codes else None,
        ).labels
    assert_same(labels, expected_labels(events))


def damaged(content, chance):
    junk = [
        b'"',
        b"\n",
        b"\0",
        b",",
        b";",
        b"\t",
        b"-",
        b":",
        b"9" * 400,
        b"1e999",
        b"\x14",
        b"\xff",
        b"<",
        "²".encode(),
    ]
    for _ in range(chance.randint(1, 4)):
        place, source = chance.randrange(len(content) + 1), chance.randrange(len(content) + 1)
        added = chance.choice([b"", chance.choice(junk), chance.randbytes(2), content[source : source + 20]])
        content = content[:place] + added + content[place + chance.choice([0, 1, len(added), 30]) :]
    return content


@pytest.mark.slow
@pytest.mark.parametrize("writer", [*layouts.WRITERS, "wfdb"])
def test_damaged_scoring_gives_labels_or_a_snooze_error(writer, cohort, tmp_path):
    notes = {"night.arousal": (cohort / "sim900-0001/sim900-0001.arousal").read_bytes()}
    files = notes if writer == "wfdb" else writer(EVENTS, START)
    stored, chance, outcomes = write_night(tmp_path, files), random.Random(0), set()
    originals = {name: (tmp_path / name).read_bytes() for name in files}
    for _ in range(FUZZ_ROUNDS):
        for name, content in originals.items():
            (tmp_path / name).write_bytes(damaged(content, chance))
        try:
            labels = read_scoring(
                stored, ScoringOptions(tuple(tmp_path / name for name in files if "json" not in name))
            ).labels
            outcomes.add(labels and len(labels.arousals))
        except SnoozeError as error:
            outcomes.add(str(tmp_path) in str(error))
    assert outcomes <= {60_000, None, True} and outcomes


def test_real_layouts_give_the_events_that_their_cases_state(reference):
    cases = [
        path
        for path in (reference / "lab-cases").glob("*/expected.txt")
        if "Right events" in path.read_text()
    ]
    for case in cases:
        rows = re.findall(r"^(\d+)\t(\d+)\t(.+)", case.read_text(), re.MULTILINE)
        (record,) = find_records([case.parent])
        labels = read_scoring(record, ScoringOptions(truly_none=("arousal", "apnea"))).labels
        expected = expected_labels([(int(onset), int(length), kind) for onset, length, kind in rows])
        if case.parent.name == "scoring-mne-csv":
            assert labels.arousals[[0, 13_000, 15_000, 21_000, 40_500]].tolist() == [-1, -1, 0, 1, 1]
        else:
            assert_same(labels, expected)
    assert len(cases) >= 15


@pytest.mark.parametrize(
    ("case", "unscored", "target", "message"),
    [
        ("scoring-ends-early", (180, 600), (98, 120), "cover 180 s of the recording's 600 s"),
        ("stage-gap", (120, 420), (498, 520), "other 300 s are unstaged"),
        ("unstaged-is-scored", (0, 300), (398, 412), "other 300 s are unstaged"),
        ("stage-only", (0, 600), (0, 0), "arousals are unknown"),
    ],
)
def test_unknown_time_is_unscored_with_a_warning(reference, case, unscored, target, message):
    with pytest.warns(SnoozeWarning, match=message):
        labels = snooze.read_record(reference / f"lab-cases/labels-{case}").labels
    expected = np.zeros(600)
    expected[slice(*unscored)], expected[slice(*target)] = -1, 1
    np.testing.assert_array_equal(labels.arousals[100::200], expected)


MORE_CASES = {
    "names-mass-xml-in-annotations": {},
    "names-nsrr-sdo-stages": {},
    "edf-one-bad-annotation": {"said": "1 annotation had no readable onset"},
    "scoring-alice-rml": {},
    "scoring-bids-annotation-type": {},
    "scoring-bids-other-acquisition": {"said": "acq-earScoring_events.tsv: not read"},
    "scoring-code-a-line": {"stage_codes": "aasm"},
    "scoring-codes-on-one-line": {"stage_codes": "aasm"},
    "scoring-cpap-events-stamped-at-end": {"paths": "*_EVE.edf", "said": "taken to end at its time stamp"},
    "scoring-dreams-5s-codes": {"stage_codes": "dreams", "said": "taken to last 5 s"},
    "scoring-embla-xml": {},
    "scoring-epochs-of-15s": {"said": "taken to last 15 s"},
    "scoring-ids-file": {},
    "scoring-isruc-workbook": {},
    "scoring-row-a-second": {"said": "taken as the time of day"},
    "scoring-slpdb-st": {"said": "only its stages were used"},
    "scoring-start-end-no-headings": {"said": "taken for each event's end"},
    "scoring-two-scorers-one-table": {"said": "only those of 'manual scorer1' were used"},
    "scoring-ucddb-respevt": {},
    "scoring-visbrain-stage-ends": {},
    "scoring-wsc-stg": {"stage_codes": "aasm"},
    "scoring-xml-empty-epoch-length": {},
}


def read_case(folder, paths="", **options):
    (record,) = find_records([folder])
    given_files = tuple(folder.glob(paths)) if paths else ()
    return read_scoring(record, ScoringOptions(given_files, truly_none=("arousal", "apnea"), **options))


@pytest.mark.parametrize("case", MORE_CASES)
def test_more_systems_give_the_events_that_their_cases_state(reference, case):
    folder, options = reference / "more-lab-cases" / case, dict(MORE_CASES[case])
    said, found = (
        options.pop("said", None),
        read_case(folder, **{k: v for k, v in options.items() if k != "said"}),
    )
    rows = re.findall(r"^(\d+)\t(\d+)\t(.+)", (folder / "expected.txt").read_text(), re.MULTILINE)
    events = [(int(onset), int(length), kind) for onset, length, kind in rows]
    expected, step = expected_labels(events, 600), len(found.labels.arousals) // 600
    for field in ("arousals", "stages", "apneas"):
        ours, theirs = getattr(found.labels, field), getattr(expected, field)
        assert ours is theirs is None or (ours[step // 2 :: step] == theirs[100::200]).all(), field
    assert any(said in note for note in found.warnings) if said else not found.scoring.warnings


@pytest.mark.parametrize(
    ("case", "said", "has_labels"),
    [
        ("scoring-code-a-line", "--stage-codes aasm|rk|dreams|ucd", False),
        ("scoring-labels-as-edf-signals", "scoring kept as signals is not read", False),
        ("scoring-wsc-paused", "events after the pause are shifted", True),
    ],
)
def test_what_cannot_be_read_rightly_is_named(reference, case, said, has_labels):
    found = read_case(reference / "more-lab-cases" / case)
    assert (
        said in " ".join(found.warnings)
        and bool(found.labels) == bool(found.scoring.stages or found.scoring.events) == has_labels
    )


def test_a_table_with_a_row_an_epoch_is_not_stretched_over_its_gaps(reference, tmp_path):
    stages = read_case(reference / "more-lab-cases/scoring-epochs-with-a-gap").labels.stages[3000::6000]
    assert stages.tolist() == [0, 0, 2, 2, 2, 2, *[-1] * 8, 4, 4, 4, -1, -1, -1]
    table = "onset,duration,event\n0,0,W\n30,0,W\n60,0,N2\n90,0,N2\n240,0,N2\n150,5,Arousal"
    with pytest.warns(SnoozeWarning, match="150 s are unstaged"):
        stages = snooze.read_record(write_night(tmp_path, {"night.csv": table})).labels.stages[3000::6000]
    assert stages.tolist() == [0, 0, 2, 2, -1, -1, -1, -1, 2, -1]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("0,120,W\n60,240,N2", "stages overlap and disagree for 60 s"),
        ("0,0,W\n0,0,N2\n30,0,N2", "stages overlap and disagree for 30 s"),
        ("10,15000,Hypopnea", "impossible time, up to 15000 s"),
        ("10,0.25,Hypopnea", "may be absent or in minutes"),
        ("5,1,Snore", "holds no stages, arousals or apneas"),
    ],
)
def test_a_scoring_is_checked_against_itself(tmp_path, rows, said):
    found = read_case(write_night(tmp_path, {"night.csv": f"onset,duration,event\n{rows}"}).parent)
    assert said in " ".join(found.warnings) and bool(found.scoring.stages or found.scoring.events) == (
        "Snore" not in rows
    )


@pytest.mark.parametrize(("stage", "said"), [("W", "no sleep at all"), ("N2", "no wake at all")])
def test_a_night_without_wake_or_without_sleep_is_doubted(record, stage, said):
    (record.parent / "other.csv").write_text(f"onset,duration,event\n0,1200,{stage}\n50,10,RERA")
    with pytest.warns(SnoozeWarning, match=said):
        snooze.read_record(record, scoring=record.parent / "other.csv")


def test_the_length_of_an_epoch_is_given_or_inferred_and_never_forced(tmp_path):
    record = write_night(tmp_path, {"night_hypnogram.txt": "W\n" * 2 + "N2\n" * 3})
    stages = snooze.read_record(record, epoch_seconds=60, truly_none="arousal").labels.stages
    assert stages[[23_999, 24_000, -1]].tolist() == [0, 2, 2]
    (tmp_path / "night_hypnogram.txt").write_text("W\nN2\n" * 12)
    with pytest.raises(SnoozeError, match="24 epochs of 30 s cannot fit"):
        snooze.read_record(record)


def test_only_the_scorers_staging_is_taken_from_alice(tmp_path):
    machine = layouts.alice(EVENTS, START)["night.rml"].replace("UserStaging", "MachineStaging")
    found = read_case(write_night(tmp_path, {"night.rml": machine}).parent)
    assert found.labels.stages is None and "only the machine has staged" in found.warnings[0]


@pytest.mark.parametrize("name", ["Unsure", "Stage unsure"])
def test_unsure_is_a_hypopnea_only_in_nsrrs_files(tmp_path, name):
    found = read_case(write_night(tmp_path, {"night.csv": f"{TABLE}220,12,{name}\n"}).parent)
    assert found.scoring.spans(*APNEAS).tolist() == [[180, 195]] and name in found.warnings[0]


def test_records_of_one_name_each_get_their_own_scoring(tmp_path):
    records = [write_night(tmp_path / "data" / name, {}) for name in "ab"]
    write_night(tmp_path / "scores", {"night.csv": TABLE}, name="unrelated")
    options = ScoringOptions((tmp_path / "scores",)).for_records(records)
    with pytest.raises(SnoozeError, match="another record has the same name"):
        read_scoring(records[0], options)
    write_night(tmp_path / "scores", {"a/night.csv": TABLE, "b/night.csv": TABLE.replace("180,15", "100,15")})
    options = options.for_records(records)
    found = [read_scoring(one, options).scoring.spans(*APNEAS).tolist() for one in records]
    assert found == [[[180, 195]], [[100, 115]]]


def test_stage_codes_are_asked_for(reference):
    folder = reference / "lab-cases/scoring-time-stage-csv"
    with pytest.warns(SnoozeWarning, match="say what each means with --event-name"):
        assert snooze.read_record(folder).labels is None
    labels = snooze.read_record(folder, event_names={"5": "w", "2": "n2"}, truly_none="arousal").labels
    assert labels.stages[[0, 11_999, 12_000, -1]].tolist() == [0, 0, 2, 2]


def test_xml_entities_are_refused(tmp_path):
    content = '<!DOCTYPE a [<!ENTITY x "RERA">]>' + layouts.nsrr(EVENTS, START)["night-nsrr.xml"].replace(
        "Arousal", "&x;"
    )
    with pytest.raises(SnoozeError, match="entities, which are refused"):
        snooze.read_record(write_night(tmp_path, {"night-nsrr.xml": content}))


TABLE = layouts.plain(EVENTS, START)["night.csv"]


def test_another_nights_scoring_and_our_own_events_are_never_taken(tmp_path):
    others = dict.fromkeys(["night2.csv", "night_2.csv", "night12_events.csv"], TABLE)
    alone = write_night(tmp_path / "alone", others, name="night1")
    assert (
        snooze_command(
            "predict", alone, "-o", alone.parent, "--events", "csv", "--events", "edf", "--threshold", 0
        )
        == 0
    )
    with pytest.warns(SnoozeWarning, match="night12_events.csv: not read"):
        assert snooze.read_record(alone).labels is None
    write_night(tmp_path, {"night_b.csv": TABLE, "events.csv": TABLE}, name="night_b")
    with pytest.warns(SnoozeWarning, match="night: events.csv: not read"):
        assert snooze.read_record(write_night(tmp_path, {})).labels is None


@pytest.mark.parametrize(
    "place", ["scores/visit1/night-x.csv", "scores/night/events.csv", "scores/events.csv"]
)
def test_scoring_may_lie_in_another_folder(tmp_path, place):
    record = write_night(
        tmp_path / "edfs", {f"../{place}": TABLE, "night.csv": "onset,duration,event\n1,3,RERA"}
    )
    for given_as in (tmp_path / "scores", str(tmp_path / place)):
        assert_same(snooze.read_record(record, scoring=given_as).labels, expected_labels(EVENTS))


def test_nsrrs_sibling_folder_is_searched(tmp_path):
    files = {"../../annotations-events-nsrr/v1/night-nsrr.xml": layouts.nsrr(EVENTS, START)["night-nsrr.xml"]}
    assert_same(snooze.read_record(write_night(tmp_path / "edfs/v1", files)).labels, expected_labels(EVENTS))


def test_one_file_cannot_score_a_cohort(cohort, tmp_path, capsys):
    (tmp_path / "a.csv").write_text(TABLE)
    assert snooze_command("evaluate", cohort, "--scoring", tmp_path / "a.csv") == 2
    assert snooze_command("evaluate", cohort, "--scoring", tmp_path) == 1
    assert capsys.readouterr().err.count("is named after it") == 3


def test_a_second_scorer_is_not_mixed_in_but_a_copy_passes_quietly(tmp_path):
    record = write_night(tmp_path, {"night.csv": TABLE} | layouts.nsrr(EVENTS, START))
    assert_same(snooze.read_record(record).labels, expected_labels(EVENTS))
    (tmp_path / "night_other.csv").write_text(TABLE.replace("90,5,", "92,9,"))
    with pytest.warns(SnoozeWarning, match="score the same arousals differently"):
        assert_same(snooze.read_record(record).labels, expected_labels(EVENTS))


def test_inspect_names_what_it_read_and_what_it_could_not(tmp_path, capsys):
    files = {"night.csv": TABLE, "Events.ndb": b"PK\3\4", "shopping.txt": "milk"}
    assert snooze_command("inspect", write_night(tmp_path, files)) == 0
    printed = capsys.readouterr()
    assert "scoring read: night.csv: 9 n2, 1 w, 1 arousal, 1 hypopnea" in printed.out
    assert "Events.ndb: this format is not read" in printed.err and "shopping" not in printed.err


def test_a_scoring_edf_of_any_name_is_no_recording(tmp_path):
    record = write_night(tmp_path, layouts.edf_and_table(EVENTS, START))
    shutil.move(tmp_path / "night_hypnogram.edf", tmp_path / "stages.edf")
    assert find_records([tmp_path]) == [record]
    assert_same(snooze.read_record(record).labels, expected_labels(EVENTS))


@pytest.mark.slow
@pytest.mark.parametrize("row", ["5,1,O'Sleeper asks for water", "Sleeper's,1,RERA", "Scored for Sleeper"])
def test_free_text_never_reaches_html_or_json(tmp_path, row):
    write_night(tmp_path / "data", {"night.csv": f"{TABLE}{row}\n"})
    write_night(tmp_path / "data", {"other.csv": TABLE}, name="other")
    snooze_command("predict", tmp_path / "data", "-o", tmp_path, "--report")
    snooze_command(
        "evaluate", tmp_path / "data", "--json", tmp_path / "s.json", "--report", tmp_path / "s.html"
    )
    for name in ("night.html", "s.json", "s.html"):
        assert "Sleeper" not in (tmp_path / name).read_text()


@pytest.mark.parametrize("row", ["{}\t{}.0", '"{}","{}.0"', " {} ; {},0 ;"])
def test_a_visbrain_hypnogram_that_a_spreadsheet_saved_again_gives_the_same_stages(tmp_path, row):
    rows = [row.format(*cells) for cells in (("*Duration_sec", 90), ("Wake", 30), ("N1", 90))]
    record = write_night(tmp_path, {"night_hypno.txt": "\n".join(["A title", *rows])})
    stages = read_scoring(record, ScoringOptions()).labels.stages
    assert stages[: 90 * 200 : 30 * 200].tolist() == [0, 1, 1]


@pytest.mark.parametrize("name", ["night.csv", "night_hypnogram.edf", "night-nsrr.xml"])
@pytest.mark.parametrize("kind", ["Git LFS", "git-annex"])
def test_a_pointer_in_place_of_scoring_is_named(tmp_path, name, kind):
    record = write_night(tmp_path, {})
    if kind == "Git LFS":
        (tmp_path / name).write_text("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n")
    else:
        (tmp_path / name).symlink_to(".git/annex/objects/ab/cd")
    for given_as in (None, tmp_path / name):
        with pytest.raises(SnoozeError, match=f"{name}: is a {kind} pointer"):
            snooze.read_record(record, scoring=given_as)
