"""A figure that is marked "scored" is the scorer's: every row is accounted for, and the night is checked."""

import csv
import datetime as dt
import json
import random
import re
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import edfio
import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import layouts
import snooze
from helpers import edit, full_disk, noise, snooze_command
from snooze import SnoozeError
from snooze.common.spans import runs
from snooze.inference.estimates import Estimates
from snooze.lab.night.hypopneas import desaturations
from snooze.lab.night.night import NightOptions, analyse
from snooze.lab.scoring.search import find_candidates
from snooze.labels.options import ScoringOptions
from snooze.records.channels import Signal

pytestmark = pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
START = dt.datetime(2021, 3, 27, 23, 50, 10)
# Half an hour with 20 minutes of sleep and four hypopneas.
STAGES = ["W"] * 10 + ["N2"] * 30 + ["R"] * 10 + ["W"] * 10
EPOCHS = [(30 * epoch, 30, stage) for epoch, stage in enumerate(STAGES)]
HYPOPNEAS = [(onset, 20, "hypopnea") for onset in (400, 600, 800, 1000)]
RIGHT = [(0.333, "scored"), (12, "scored")]


def write_night(folder, files, seconds=1800, saturation=None, **options):
    breaths = 100 * np.sin(np.arange(10 * seconds) / 6) + noise(seconds, 10)
    signals = [edfio.EdfSignal(breaths, 10, label="Thorax")]
    if saturation is not None:
        signals.append(
            edfio.EdfSignal(saturation, 1, label="SpO2", physical_dimension="%", physical_range=(0, 100))
        )
    recording = edfio.Recording(startdate=START.date())
    edfio.Edf(signals, recording=recording, starttime=START.time(), **options).write(folder / "night.edf")
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "night.edf"


def summary(record, hypopnea_rule="scored", **options):
    """With a model that finds nothing, and that cannot tell wake from sleep without an EEG."""
    recording = snooze.read_record(record, **options)
    side = {"apnea": np.zeros(round(recording.duration_seconds))}
    names, thresholds = (dict.fromkeys(("arousal", *side), value) for value in ("m", 0.5))
    estimates = Estimates("m", np.zeros(recording.sample_count), side, names, thresholds)
    return analyse(recording, estimates, NightOptions(use_scoring=True, hypopnea_rule=hypopnea_rule)).summary


def figures(row):
    return [(row["total_sleep_time_hours"], row["total_sleep_time_source"]), (row["ahi"], row["ahi_source"])]


def table(events):
    return layouts.plain(events, START)


def test_the_known_cases(reference, tmp_path):
    folder, record = reference / "index-cases", write_night(tmp_path, {}, 7200)
    cases = list(csv.DictReader((folder / "expected.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(cases) >= 11
    for case in cases:
        row = summary(record, scoring=folder / case["case"] / "night.csv")
        is_withheld = "scored" not in dict(figures(row)).values() and "marked as scored" in row["warnings"]
        outcome = "right" if figures(row) == [(1, "scored"), (10, "scored")] else "not scored" * is_withheld
        assert outcome in case["expected"].split(" or "), case["case"]


REMARKS = [
    "EPAP 7 for apneas", "Pt awake, asks for water", "no hypopneas seen so far", "REM?", "Tech in room",
    "snoring loudly after apnea", "CPAP raised to 9 for hypopneas and RERAs", "patient turned left",
]  # fmt: skip
# These write any text as it is given.
TAKES_ANY_TEXT = (
    *(
        layouts.plain,
        layouts.noxturnal_month_first,
        layouts.hmc,
        layouts.mne_csv,
        layouts.mne_text,
        layouts.luna,
    ),
    *(layouts.nsrr, layouts.profusion, layouts.edf_and_table, layouts.day_numbers, layouts.bare_log),
    *(layouts.remlogic_xml, layouts.workbook, layouts.codes, layouts.visbrain, layouts.wfdb_stages),
)


def with_a_bad_row(content, chance):
    """One line loses a number, or gets a name that nobody knows."""
    lines = content.split("\n")
    place = chance.randrange(len(lines))
    pattern, text = chance.choice(
        [(r"(?<![\w.:/-])\d+(\.0)?(?![\w.:/-])", "n/a"), ("(?i)N2|hypopn[eoé]+a?", "Xq7")]
    )
    lines[place] = re.sub(pattern, text, lines[place], count=1)
    return "\n".join(lines)


@pytest.mark.slow
@pytest.mark.parametrize("writer", layouts.WRITERS)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_a_random_night_has_its_true_figures_or_they_are_not_scored(writer, seed):
    chance = random.Random(seed)
    stages = ["W", "N2", *chance.choices(layouts.STAGE_NAMES, (1, 1, 4, 1, 1), k=28)]
    asleep = [epoch for epoch, stage in enumerate(stages) if stage != "W"]
    apneas = [
        (30 * epoch + chance.randint(1, 8), chance.randint(10, 20), chance.choice(layouts.KINDS[-3:]))
        for epoch in chance.sample(asleep, 6)
    ]
    remarks = [
        (chance.randint(1, 890), 0, text.replace(",", ""))
        for text in chance.sample(REMARKS, 3 * (writer in TAKES_ANY_TEXT))
    ]
    epochs = [(30 * epoch, 30, stage) for epoch, stage in enumerate(stages)]
    with mock.patch.dict(layouts.ENGLISH, {text: text for *_, text in remarks}):
        files = writer(
            sorted([*epochs, *apneas, *chance.sample(apneas, chance.randint(0, 6)), *remarks]), START
        )
    is_damaged = bool(seed % 2)
    files = {
        name: with_a_bad_row(content, chance) if is_damaged and isinstance(content, str) else content
        for name, content in files.items()
    }
    true = [round(len(asleep) / 120, 3), round(720 / len(asleep), 2)]
    with tempfile.TemporaryDirectory() as folder:
        try:
            row = summary(
                write_night(Path(folder), files, 900), stage_codes="aasm" if writer is layouts.codes else None
            )
        except SnoozeError:
            assert is_damaged
            return
    for (value, source), expected in zip(figures(row), true, strict=True):
        assert value == expected if source == "scored" else is_damaged and row["warnings"], files


def test_inspect_accounts_for_every_row(tmp_path, capsys):
    more = "400,20,Hypopnea\n50,0,EPAP 7 for apneas\n70,5,Snore\n90,3,Xq7\n,,Snore\n"
    record = write_night(tmp_path, {"night.csv": table(EPOCHS + HYPOPNEAS)["night.csv"] + more})
    assert snooze_command("inspect", record, "--rows", "remark", "duplicate") == 0
    said = capsys.readouterr().out
    assert "its 69 rows: 60 stage, 4 event, 1 duplicate, 1 remark, 2 skipped, 1 not understood" in said
    assert re.search(r"67 +50 +0 +EPAP 7 for apneas +remark", said) and "Xq7" not in said


def test_an_unreadable_row_costs_only_what_it_could_change(tmp_path):
    rows = table(EPOCHS + HYPOPNEAS)["night.csv"] + "500,15,RERA\n"
    row = summary(write_night(tmp_path, {"night.csv": f"{rows}x,15,RERA\n"}))
    assert figures(row) == RIGHT and row["rera_index_source"] == "estimated" and "line 67" in row["warnings"]
    with pytest.raises(SnoozeError, match="line 67"):
        summary(write_night(tmp_path, {"night.csv": f"{rows}x,15,Hypopnea\n"}))


def test_a_scorers_sheet_wins_over_the_machines(tmp_path):
    book = openpyxl.Workbook()
    for title, events in (
        ("Automatic", [(one + 4, 18, "hypopnea") for one in range(400, 1300, 100)]),
        ("Manual", HYPOPNEAS),
    ):
        sheet = book.create_sheet(title)
        for row in [("onset", "duration", "event"), *EPOCHS, *events]:
            sheet.append(row)
    book.save(tmp_path / "night.xlsx")
    record = write_night(tmp_path, {})
    assert figures(summary(record)) == RIGHT and "'Automatic' has other apneas" in " ".join(
        snooze.read_record(record).warnings
    )


def test_sleep_never_lies_in_a_gap(tmp_path):
    def with_a_gap(files):
        record = write_night(tmp_path, files, 1200, data_record_duration=600, annotations=[])
        edit(record, b"EDF+C", b"EDF+D")
        edit(record, b"+600\x14\x14", b"+900\x14\x14")
        return record

    outside = [one for one in EPOCHS[:50] + HYPOPNEAS if not 600 <= one[0] < 900]
    assert figures(summary(with_a_gap(table(outside)))) == [(0.25, "scored"), (8, "scored")]
    row = summary(with_a_gap(table(EPOCHS[:50] + HYPOPNEAS)))
    assert (
        row["total_sleep_time_hours"] in (None, 0.25)
        and row["ahi_source"] != "scored"
        and "gap" in row["warnings"]
    )
    row = summary(with_a_gap({"night.csv": "\n".join(STAGES[:40])}))
    assert row["total_sleep_time_source"] != "scored" and "have no times" in row["warnings"]


def test_older_nsrr_files_keep_their_rem_and_say_which_ahi_it_is(tmp_path):
    (content,) = layouts.nsrr_ontology(EPOCHS + HYPOPNEAS, START).values()
    content = content.replace("SDO:RapidEyeMovementSleep", "SRO:RapidEyeMovement")
    row = summary(write_night(tmp_path, {"night-nsrr.xml": content}))
    assert figures(row) == RIGHT and "twice the published one" in row["warnings"]


@pytest.mark.parametrize(("rule", "ahi"), [("scored", 15), ("3-percent-or-arousal", 12), ("4-percent", 6)])
def test_a_hypopnea_rule_filters_by_saturation_and_arousals(tmp_path, rule, ahi):
    saturation = 96 + 0.2 * (np.arange(1800) % 2)
    for onset, fall in ((400, 5), (600, 3), (800, 1), (1000, 1)):
        saturation[onset + 15 : onset + 45] -= fall * np.hanning(30)
    files = table([*EPOCHS, *HYPOPNEAS, (821, 5, "arousal"), (1200, 15, "central")])
    row = summary(write_night(tmp_path, files, saturation=saturation), rule)
    assert (row["ahi"], row["ahi_source"], row["hypopnea_rule"]) == (ahi, "scored", rule)
    row = summary(write_night(tmp_path, files), rule)
    assert (row["ahi"], row["ahi_source"]) == (15, "scored" if rule == "scored" else "estimated")


def codes(text):
    return [text.split()[layouts.STAGE_NAMES.index(stage)] for stage in STAGES]


ALICE = "Patient,4471,27.03.2021,23:50:10,00:20:10\n" + "".join(
    f"{one}\n" * 30 for one in codes("11 13 14 15 12")
)
RDANN = "".join(
    f'{epoch // 2:6d}:{30 * (epoch % 2):02d}.000 {300 * epoch:8d}     "    0    0    0\t{code}\n'
    for epoch, code in enumerate(codes("W 1 2 3 R"))
)
SCORERS = "epoch,stage_a,stage_b\n" + "".join(f"{n},{one},N1\n" for n, one in enumerate(STAGES, 1))


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("night.csv", ALICE, {"stage_codes": "alice"}),
        ("night.csv", ALICE, {"event_names": {"11": "w", "12": "r", "14": "n2"}}),
        ("night.txt", RDANN, {}),
        ("night.csv", SCORERS, {"scorer": "stage_a"}),
        ("night.json", json.dumps(list(map(int, codes("0 1 2 3 4")))), {"stage_codes": "aasm"}),
        ("night.json", json.dumps({"stages": STAGES}), {}),
    ],
    ids=["alice", "alice by name", "rdann", "scorers", "json codes", "json names"],
)
def test_more_ordinary_hypnograms(tmp_path, name, content, options):
    record = write_night(tmp_path, {name: content, "night_events.csv": table(HYPOPNEAS)["night.csv"]})
    assert figures(summary(record, **options)) == RIGHT
    assert not options or summary(record)["total_sleep_time_source"] != "scored"


def test_json_that_is_not_scoring_is_named(tmp_path):
    record = write_night(tmp_path, {"night.json": '{"events": [{"at": 4}]}'})
    assert "night.json" in " ".join(snooze.read_record(record).warnings)


def test_a_folder_of_scoring_is_searched_in_time_that_grows_with_the_cohort(tmp_path):
    def calls_made(count):
        records = [tmp_path / f"{count}/edf/night{count + number:03d}.edf" for number in range(count)]
        tables = [tmp_path / f"{count}/scoring/{record.stem}.csv" for record in records]
        for path in records + tables:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        options = ScoringOptions((tables[0].parent,)).for_records(records)
        calls = []
        sys.setprofile(lambda *_: calls.append(None))
        try:
            found = [find_candidates(record, options.paths, False, (), options.run) for record in records]
        finally:
            sys.setprofile(None)
        assert [[one.path for one in own] for own in found] == [[path] for path in tables]
        return len(calls)

    assert calls_made(200) < 5 * calls_made(50)


def test_a_huge_table_and_a_huge_rate_are_refused_for_what_they_are(tmp_path):
    record = write_night(tmp_path, table(EPOCHS))
    with (tmp_path / "night.csv").open("r+b") as file:
        file.truncate(100_000_001)
    with pytest.raises(SnoozeError, match=r"scoring of 100.* MB or more is not read"):
        snooze.read_record(record, scoring=tmp_path / "night.csv")
    (tmp_path / "night.csv").write_text("W\n" * 1_000_001)
    with pytest.raises(SnoozeError, match="has over 1,000,000 rows"):
        snooze.read_record(record, scoring=tmp_path / "night.csv")
    edfio.Edf([edfio.EdfSignal(noise(2, 200_000), 200_000, label="C3")]).write(tmp_path / "fast.edf")
    with pytest.raises(SnoozeError, match="rate of 200000 Hz"):
        snooze.read_record(tmp_path / "fast.edf")


def test_on_a_full_disk_no_writer_leaves_a_cut_file(scored, tmp_path):
    record = scored(review="".join(f"{onset},30,listed RERA accepted\n" for onset in range(310, 1100, 40)))
    events = [["predict", "--probabilities", "none", "--events", form] for form in ("wfdb", "csv", "edf")]
    for number, (command, *options) in enumerate(
        [
            *events,
            ["predict", "--probabilities", "npz"],
            ["predict", "--probabilities", "none", "--report"],
            ["predict"],
            *(["export", "--format", form] for form in ("edf", "annot", "xml", "csv")),
        ]
    ):
        folder = tmp_path / f"out{number}"
        with full_disk(200):
            status = snooze_command(command, record, "-o", folder, *options)
        assert status == 1 and not list(folder.glob("night*")), options


def test_the_cases_of_several_scorers_and_other_layouts(reference, tmp_path):
    folder = reference / "scorer-cases"
    cases = list(csv.DictReader((folder / "expected.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(cases) >= 15
    record = write_night(tmp_path, {}, 7200)
    for case in cases:
        own = shutil.copytree(folder / case["case"], tmp_path / case["case"])
        own.chmod(0o755)
        shutil.copy(record, own)
        flags = case["flags"].split()
        options = {
            flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)
        }
        if options.pop("event_name", None):
            options["event_names"] = dict(value.split("=") for value in flags[1::2])
        try:
            found = figures(summary(own / "night.edf", **options))
        except SnoozeError:
            found = [(None, None)] * 2
        is_withheld = found[1][1] != "scored" and (found[0] == (1, "scored") or found[0][1] != "scored")
        outcome = "right" if found == [(1, "scored"), (10, "scored")] else "not scored" * is_withheld
        assert outcome in case["expected"].split(" or "), (case["case"], found)


def with_a_column(heading, kept, other):
    """The four hypopneas, and two more whose cell is another."""
    rows = [f"{onset},{length},{name},{kept}" for onset, length, name in EPOCHS + HYPOPNEAS]
    rows += [f"{onset},20,hypopnea,{other}" for onset in (500, 900)]
    return {"night.csv": "\n".join([f"onset,duration,event,{heading}", *rows])}


def with_options(folder, files, text):
    (folder / "lab.toml").write_text(text)
    return summary(write_night(folder, files), options=folder / "lab.toml")


@pytest.mark.parametrize(
    "column",
    [
        ("Prüfer", "XY", "ZW"),
        ("valid", "1", "0"),
        ("zustand", "", "gelöscht"),
        ("rater id", "101", "102"),
        ("Sleep Technologist", "AB", "CD"),
        ("EEG reader", "3", "4"),
        ("Position", "AB", "CD"),
        ("SpO2", "1", "2"),
        ("x", "S1", "S2"),
        ("x", "CA", "OA"),
        ("Staff", "N1", "N2"),
        ("Channel", "AB", "CD"),
        ("by", "Sleep lab", "EEG lab"),
        ("Flow", "", "Artefact"),
    ],
)
def test_a_column_that_divides_the_events_withholds_the_word_until_it_is_explained(tmp_path, column):
    heading, kept, _ = column
    files = with_a_column(*column)
    assert figures(summary(write_night(tmp_path, files))) == [RIGHT[0], (18, "estimated")]
    assert figures(with_options(tmp_path, files, f'[only]\n"{heading}" = "{kept}"')) == RIGHT
    assert figures(with_options(tmp_path, files, f'[columns]\nignore = "{heading}"'))[1] == (18, "scored")


@pytest.mark.parametrize(
    "column",
    [
        ("Lage", "Supine", "Left"),
        ("min SpO2", "90", "88"),
        ("x", "N2", "REM"),
        ("x", "N2", "R"),
        ("Position", "Supine", "-"),
        ("Körperlage", "Rücken", "Links"),
        ("CPAP", "Off", "7"),
        ("Stage then", "S2", "REM"),
        ("x", "Supine", "Non-supine"),
        ("Body position", "S", "L"),
        ("Apnea type", "Obstructive", "Central"),
        ("lead", "C3-M2", "C4-M1"),
        ("Desaturation", "4", "n/a"),
        ("input", "Nasal flow", "Thermistor"),
    ],
)
def test_a_column_that_only_describes_costs_nothing(tmp_path, column):
    assert figures(summary(write_night(tmp_path, with_a_column(*column))))[1] == (18, "scored")


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Scored At", [f"2021-03-29 10:{minute}:00" for minute in range(10, 18)]),
        ("ID", [f"E{number}b41d" for number in range(8)]),
        ("Desat (%)", ["3", "4", "3", "4", "0", "1", "0", "2"]),
    ],
)
def test_nor_does_it_where_the_events_are_few(tmp_path, heading, cells):
    events = [*HYPOPNEAS, *((onset + 60, 20, "RERA") for onset, *_ in HYPOPNEAS)]
    rows = [(*row, "") for row in EPOCHS] + [(*row, cell) for row, cell in zip(events, cells, strict=True)]
    row = summary(write_night(tmp_path, as_table(("onset", "duration", "event", heading), *rows)))
    assert (row["rdi"], row["rdi_source"]) == (24, "scored")


def scored_twice(heading, cells, second_onsets, name="hypopnea"):
    """The four events, and then another scoring of them."""
    rows = [(*row, "") for row in EPOCHS]
    for cell, onsets in zip(cells, ([onset for onset, *_ in HYPOPNEAS], second_onsets), strict=True):
        rows += [(onset, 20, name, cell.format(minute=10 + n)) for n, onset in enumerate(onsets)]
    return as_table(("onset", "duration", "event", heading), *rows)


@pytest.mark.parametrize(("name", "figure"), [("hypopnea", "ahi"), ("RERA", "rera_index")])
@pytest.mark.parametrize("onsets", [(400, 600, 800, 500, 900), (403, 604, 803, 500, 900)])
@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Timestamp", ("2021-03-29 10:15:00", "2021-03-30 14:30:00")),
        ("Modified", ("29.03.2021 10:{minute}:00", "30.03.2021 14:{minute}:00")),
        ("Date", ("2021-03-29", "2021-03-30")),
        ("Channel", ("Flow", "Flow (CD)")),
        ("Channel", ("Flow", "Flow 2")),
    ],
)
def test_two_scorings_in_one_table_are_never_pooled(tmp_path, heading, cells, onsets, name, figure):
    files = scored_twice(heading, cells, onsets, name)
    row = summary(write_night(tmp_path, files))
    assert row[f"{figure}_source"] != "scored" and re.search("two scorers|channel divides", row["warnings"])
    first = [cells[0].format(minute=minute) for minute in range(10, 14)]
    row = with_options(tmp_path, files, f"[only]\n{heading} = {['', *first]}")
    assert (row[figure], row[f"{figure}_source"]) == RIGHT[1]


def test_nor_are_two_scorings_of_reras_without_durations(tmp_path):
    files = scored_twice("Date", ("2021-03-29", "2021-03-30"), (400, 600, 800, 500, 900), "RERA")
    row = summary(write_night(tmp_path, {"night.csv": files["night.csv"].replace(",20,", ",0,")}))
    assert row["rera_index_source"] != "scored" and "two scorers" in row["warnings"]


@pytest.mark.parametrize(("channel", "source"), [("Flow (CD)", "estimated"), ("Flow RIP", "scored")])
def test_channels_that_differ_only_by_initials_may_be_two_peoples(tmp_path, channel, source):
    files = scored_twice("Channel", ("Flow", channel), (500, 900))
    assert figures(summary(write_night(tmp_path, files)))[1] == (18, source)


@pytest.mark.parametrize("repeated", [2, 4])
def test_events_that_are_listed_on_several_channels_count_once(tmp_path, repeated):
    rows = [(*row, "") for row in EPOCHS] + [(*row, "Flow") for row in HYPOPNEAS]
    rows += [(*row, channel) for row in HYPOPNEAS[:repeated] for channel in ("Thorax", "Abdomen")]
    files = as_table(("onset", "duration", "event", "channel"), *rows)
    assert figures(summary(write_night(tmp_path, files))) == RIGHT


@pytest.mark.parametrize("delays", [(0, 0, 0, 0), (1, 5), (-3, 2, -2)])
@pytest.mark.parametrize(
    ("name", "channel"), [("Arousal (RERA)", "Flow"), ("RERA Arousal", "C4-M1"), ("RERA", "C4-M1")]
)
def test_a_rera_and_the_arousal_that_ends_it_count_once(tmp_path, name, channel, delays):
    rows = [(*row, "") for row in EPOCHS]
    rows += [(onset, 20, "RERA", "Flow") for onset, *_ in HYPOPNEAS]
    rows += [(row[0] + 20 + delay, 5, name, channel) for row, delay in zip(HYPOPNEAS, delays, strict=False)]
    row = summary(write_night(tmp_path, as_table(("onset", "duration", "event", "channel"), *rows)))
    assert (row["rera_index"], row["rera_index_source"]) == RIGHT[1]


def test_reras_that_follow_one_another_all_count(tmp_path):
    rows = [(*row, "") for row in EPOCHS]
    rows += [(400, 20, "RERA", "Flow"), (420, 12, "RERA", "Flow"), (434, 15, "RERA", "Thorax")]
    rows += [(460, 5, "RERA Arousal", "C4-M1")]
    row = summary(write_night(tmp_path, as_table(("onset", "duration", "event", "channel"), *rows)))
    assert (row["rera_index"], row["rera_index_source"]) == RIGHT[1]


@pytest.mark.parametrize(
    ("name", "figure"),
    [("Hypopnea (Artifact)", "ahi"), ("RERA (Artifact)", "rera_index"), ("Artifact - RERA", "rera_index")],
)
def test_an_event_that_is_called_an_artefact_withholds_the_word_until_it_is_explained(tmp_path, name, figure):
    reras = [(onset + 60, 20, "RERA") for onset, *_ in HYPOPNEAS]
    rows = [*EPOCHS, *HYPOPNEAS, *reras, (1200, 20, name)]
    record = write_night(tmp_path, as_table(("onset", "duration", "event"), *rows))
    assert summary(record)[f"{figure}_source"] == "estimated"
    row = summary(record, event_names={name: "ignore"})
    assert (row[figure], row[f"{figure}_source"]) == RIGHT[1]


def clock(seconds):
    return (START + dt.timedelta(seconds=seconds)).isoformat()


# A file's name, what surrounds its events, and an event with one further field.
WITHOUT_COLUMNS = {
    "night.xml": (
        "<PSGAnnotation>{}</PSGAnnotation>",
        "<ScoredEvent><Name>{name}</Name><Start>{onset}</Start><Duration>{length}</Duration>"
        "<{heading}>{value}</{heading}></ScoredEvent>",
    ),
    "night.rml": (
        "<PatientStudy><ScoringData>{}</ScoringData></PatientStudy>",
        '<Event Type="{name}" Start="{onset}" Duration="{length}" {heading}="{value}"/>',
    ),
    "night-embla.xml": (
        "<EventExport>{}</EventExport>",
        "<Event><Type>{name}</Type><StartTime>{start}</StartTime><StopTime>{stop}</StopTime>"
        "<{heading}>{value}</{heading}></Event>",
    ),
    "night.annot": ("{}", "{name}\t.\t.\t{onset}\t+{length}\t{heading}={value}\n"),
}


def with_a_field(file, heading, kept, other):
    whole, event = WITHOUT_COLUMNS[file]
    rows = [(*row, kept) for row in EPOCHS + HYPOPNEAS]
    rows += [(onset, 20, "hypopnea", other) for onset in (500, 900)]
    events = ""
    for onset, length, name, value in rows:
        times = {"onset": onset, "length": length, "start": clock(onset), "stop": clock(onset + length)}
        events += event.format(name=name, heading=heading, value=value, **times)
    return {file: whole.format(events)}


@pytest.mark.parametrize("file", WITHOUT_COLUMNS)
def test_a_further_field_is_treated_as_a_column(tmp_path, file):
    files = with_a_field(file, "Gone", "", "yes")
    assert figures(summary(write_night(tmp_path, files))) == [RIGHT[0], (18, "estimated")]
    assert figures(with_options(tmp_path, files, '[only]\nGone = ""')) == RIGHT
    assert figures(with_options(tmp_path, files, '[columns]\nignore = "Gone"'))[1] == (18, "scored")

    record = write_night(tmp_path, with_a_field(file, "Scorer", "XY", "ZW"))
    assert summary(record)["ahi_source"] == "estimated"
    assert figures(summary(record, scorer="XY")) == RIGHT

    for field in [
        ("SpO2Nadir", "90", "88"),
        ("LowestSpO2", "90", "88"),
        ("Location", "Resp.Flow", "Resp.Sum"),
    ]:
        assert figures(summary(write_night(tmp_path, with_a_field(file, *field))))[1] == (18, "scored")


@pytest.mark.parametrize(
    "names",
    [
        ("Hypopnea (xy)", "Hypopnea (zw)"),
        ("A: Hypopnea", "B: Hypopnea"),
        ("Hypopnea", "auto_Hypopnea"),
        ("Hypopnea rater 1", "Hypopnea rater 2"),
    ],
)
def test_a_part_of_a_name_that_divides_the_events_withholds_the_word(tmp_path, names):
    rows = [f"{onset},{length},{name}" for onset, length, name in EPOCHS]
    rows += [f"{onset},20,{names[0]}" for onset, *_ in HYPOPNEAS] + [
        f"{onset},20,{names[1]}" for onset in (500, 700, 900)
    ]
    record = write_night(tmp_path, {"night.csv": "\n".join(["onset,duration,event", *rows])})
    assert summary(record)["ahi_source"] == "estimated"
    assert figures(summary(record, event_names={names[0]: "hypopnea", names[1]: "ignore"})) == RIGHT


def test_an_unknown_layout_is_read_by_flags_and_by_the_options_that_inspect_drafts(tmp_path, capsys):
    rows = [
        f"{name};{who};{length};{1000 * onset}"
        for who, events in (("ЛП", EPOCHS + HYPOPNEAS), ("ИК", [(500, 20, "hypopnea")]))
        for onset, length, name in events
    ]
    record = write_night(
        tmp_path, {"night.csv": "\n".join(["что;кто;сколько;когда (ms)", *rows]).encode("cp1251")}
    )
    flags = ["--encoding", "cp1251", "--scorer", "ЛП", "--write-options", tmp_path / "lab.toml"]
    for column in ("event=что", "scorer=кто", "duration=сколько", "onset=когда (ms)"):
        flags += ["--column", column]
    assert snooze_command("inspect", record, *flags) == 0
    assert "кто (scorer)" in capsys.readouterr().out
    assert figures(summary(record, options=tmp_path / "lab.toml")) == RIGHT
    with pytest.raises(SnoozeError, match="neither the scoring nor a review has that name"):
        summary(record, options=tmp_path / "lab.toml", scorer="XY")


@pytest.mark.parametrize(
    "text",
    ["scorrer = 'a'", "scorer = 3", "[columns]\nstart = 'a'", "[montage]\nABD = 1", "encoding = 'x'", "= ="],
)
def test_a_faulty_options_file_is_named(tmp_path, text):
    with pytest.raises(SnoozeError, match=r"lab\.toml"):
        with_options(tmp_path, {}, text)


def test_a_fall_is_measured_from_before_the_event(tmp_path):
    saturation = 93 + 0.2 * (np.arange(1800) % 2)
    saturation[425:440] += 4
    saturation[625:640] -= 4.2
    assert (
        summary(write_night(tmp_path, table(EPOCHS + HYPOPNEAS), saturation=saturation), "4-percent")["ahi"]
        == 3
    )


def test_falls_after_real_events_and_in_real_sleep_without_any(reference):
    """The counts that the manual gives."""
    after_events = []
    in_plain_sleep = []
    for path in sorted((reference / "real-nights/oximetry").glob("*.csv.gz")):
        table = pandas.read_csv(path).set_index("second")
        table = table.reindex(range(table.index.max() + 1))
        is_event = (table.event.fillna("Nothing") != "Nothing").to_numpy()
        is_asleep = ~table.stage.fillna("?").isin(["W", "?"]).to_numpy()
        percent = table.spo2.where(table.spo2 >= 50).to_numpy(np.float32)
        recording = snooze.Recording("", {"SaO2": Signal(percent.repeat(200))}, 200 * len(percent))
        starts = range(130, len(percent) - 80, 70)
        plain = [
            (start, start + 18)
            for start in starts
            if is_asleep[start] and not is_event[start - 45 : start + 63].any()
        ]
        after_events += list(desaturations(recording, runs(is_event)) >= 3.9)
        in_plain_sleep += list(desaturations(recording, np.array(plain)) >= 3.9)
    assert (sum(after_events), len(after_events)) == (423, 580)
    assert (sum(in_plain_sleep), len(in_plain_sleep)) == (31, 474)


@pytest.mark.parametrize("order", [1, -1])
def test_the_name_may_stand_on_either_side_of_its_general_type(tmp_path, order):
    rows = [("onset", "duration", "type", "subtype")]
    rows += [(onset, length, "Sleep stage", name) for onset, length, name in EPOCHS]
    rows += [(onset, length, "Respiratory event", name) for onset, length, name in HYPOPNEAS]
    text = "\n".join(",".join(map(str, row[::order])) for row in rows)
    assert figures(summary(write_night(tmp_path, {"night.csv": text}))) == RIGHT


def as_table(*rows):
    return {"night.csv": "\n".join(",".join(map(str, row)) for row in rows)}


@pytest.mark.parametrize("cell", ["Supine", "4", "N2", "Hypopnea"])
def test_a_whole_name_is_never_joined_to_the_next_cell(tmp_path, cell):
    rows = [(onset, length, name.replace("R", "REM"), cell) for onset, length, name in EPOCHS + HYPOPNEAS]
    files = as_table(("onset", "duration", "event", "value"), *rows)
    assert figures(summary(write_night(tmp_path, files))) == RIGHT


def test_a_type_without_a_name_does_not_take_a_position_for_one(tmp_path):
    rows = [(*row, "Supine") for row in [*EPOCHS, *HYPOPNEAS, (500, 20, "Respiratory event")]]
    record = write_night(tmp_path, as_table(("onset", "duration", "event", "position"), *rows))
    assert summary(record)["ahi_source"] == "estimated"
    assert figures(summary(record, event_names={"Respiratory event": "hypopnea"}))[1] == (15, "scored")


def test_two_columns_that_could_complete_a_type_are_not_guessed_between(tmp_path):
    rows = [(onset, length, "Stage", 2 * (name != "W"), 1) for onset, length, name in EPOCHS]
    files = as_table(("onset", "duration", "type", "a", "b"), *rows)
    with pytest.raises(SnoozeError, match="may name its events"):
        summary(write_night(tmp_path, files))
    assert figures(with_options(tmp_path, files, '[columns]\nignore = "b"'))[0] == RIGHT[0]


def test_an_arousal_that_another_column_calls_a_rera_withholds_the_rera_index(tmp_path):
    rows = [*((*row, "") for row in EPOCHS), (500, 15, "RERA", ""), (700, 15, "Arousal", "RERA")]
    row = summary(write_night(tmp_path, as_table(("onset", "duration", "event", "cause"), *rows)))
    assert row["rera_index_source"] != "scored" and "calls this arousal a RERA" in row["warnings"]


def alice_with(row):
    content = layouts.alice(EPOCHS + HYPOPNEAS, START)["night.rml"]
    return {
        "night.rml": content.replace(
            "<ScoringData>", f'<ScoringData><Event {row} Start="500" Duration="60"/>'
        )
    }


@pytest.mark.parametrize(
    ("row", "source"),
    [
        ('Type="ChannelFail" Machine="true"', "scored"),
        ('Family="Cardiac" Type="LongRR"', "scored"),
        ('Family="Respiratory" Type="Xq7"', "estimated"),
        ('Family="User" Type="Apnea?"', "estimated"),
    ],
)
def test_only_alices_rows_that_may_be_breathing_events_withhold_the_ahi(tmp_path, row, source):
    assert figures(summary(write_night(tmp_path, alice_with(row))))[1] == (12, source)


@pytest.mark.parametrize(
    ("files", "heading"),
    [
        (with_a_field("night.rml", "Machine", "true", "true"), "Machine"),
        (with_a_column("Source", "Auto", "Auto"), "Source"),
        (with_a_column("Manual", "No", "No"), "Manual"),
    ],
)
def test_breathing_events_that_are_all_a_machines_are_not_called_scored(tmp_path, files, heading):
    row = summary(write_night(tmp_path, files))
    assert figures(row) == [RIGHT[0], (18, "estimated")] and "no person may have scored" in row["warnings"]
    assert figures(with_options(tmp_path, files, f'[columns]\nignore = "{heading}"'))[1] == (18, "scored")


@pytest.mark.parametrize(("common", "source"), [("", "estimated"), ("e{}", "scored")])
def test_a_column_of_many_values_is_harmless_only_if_none_is_common(tmp_path, common, source):
    rows = [(*row, "") for row in EPOCHS]
    rows += [
        (400 + 30 * n, 15, "Hypopnea", common.format(n) if n < 12 else f"removed {n}x") for n in range(20)
    ]
    files = as_table(("onset", "duration", "event", "remark"), *rows)
    assert summary(write_night(tmp_path, files))["ahi_source"] == source


def test_nrem_is_a_type_of_stage(tmp_path):
    rows = [(*row[:2], "NREM" if row[2] == "N2" else row[2], row[2]) for row in EPOCHS + HYPOPNEAS]
    files = as_table(("onset", "duration", "type", "subtype"), *rows)
    assert figures(summary(write_night(tmp_path, files))) == RIGHT


def test_time_before_the_first_stage_is_told_of_even_if_it_holds_an_event(tmp_path):
    rows = [(10, 15, "RERA"), (60, 240, "W"), (300, 1500, "N2")]
    record = write_night(tmp_path, as_table(("onset", "duration", "event"), *rows))
    assert "first 60 s hold 1 event but no stage" in " ".join(snooze.read_record(record).warnings)
