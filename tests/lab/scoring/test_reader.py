"""What does not bear on a figure never changes it: a further column, another order, or a harmless row."""

import csv
import datetime as dt
import io
import random
from dataclasses import dataclass, replace
from pathlib import Path

import edfio
import numpy as np
import pytest

import layouts
from helpers import read_scoring
from snooze import SnoozeError
from snooze.common.spans import as_spans, covered, rounded
from snooze.common.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME
from snooze.lab.scoring import formats
from snooze.lab.scoring.formats import table
from snooze.lab.scoring.formats.table_layout import find_table, tidied
from snooze.lab.scoring.scored_events import NotScoring, ScoringFile
from snooze.labels.options import ScoringOptions
from snooze.labels.scoring import APNEAS, RERA
from snooze.records.paths import find_records
from snooze.records.start_time import Start

START = dt.datetime(2021, 3, 2, 23, 50, 10)
STAGES = ["W"] * 3 + ["N1"] * 2 + ["N2"] * 6 + ["N3"] * 3 + ["R"] * 4 + ["W"] * 2
EPOCHS = [(30 * epoch, 30, stage) for epoch, stage in enumerate(STAGES)]
EVENTS = [(125 + 90 * n, 15, "hypopnea") for n in range(5)] + [(152, 12, "rera"), (453, 12, "rera")]
NIGHT = sorted(EPOCHS + EVENTS)
CHANGES = [
    (0, "", "Wake"),
    (90, "", "N1"),
    (150, "", "N2"),
    (330, "", "N3"),
    (420, "", "REM"),
    (540, "", "Wake"),
]
NAMED = [(onset, length, layouts.ENGLISH[kind]) for onset, length, kind in EVENTS]
HYPNOGRAM = {"night_hypnogram.txt": "\n".join(STAGES)}

# The headings that each kind of column may have, and its values.
COLUMNS = [
    (["Position", "Body", "Label", "Description"], ["Supine", "Left", "Right", "Prone"]),
    (["Position", "Side"], ["L", "R", "S"]),
    (["Sleep stage", "Current", "Label"], ["W", "N2", "REM"]),
    (["value", "code", "Position", "Count"], ["0", "1", "2", "3", "4"]),
    (["SpO2", "HR", "sample", "Score"], [str(number) for number in range(60, 100)]),
    (["Latency", "Seconds"], ["8", "15", "22", "31"]),
    (["Confidence", "Amplitude"], ["0.25", "0.5", "0.91"]),
    (["Sleep Technologist", "Scorer", "Name", "by"], ["AB", "CD"]),
    (["Patient", "Name", "Study type", "Type"], ["PSG-17"]),
    (["valid", "Sleep", "Arousal"], ["yes", "no"]),
    (["Comment", "Annotation", "Notes"], ["", "", "", "checked", "mask leak", "awake?", "long apnea"]),
    (["Channel", "Sensor", "Location"], ["Flow", "Thorax", "C3-M2"]),
    (["Date", "Exported"], ["2021-03-05"]),
    (["Colour", "Class"], ["#ff0000", "#00ff00"]),
    (["Empty", "End", "Stage", "Event", "Duration"], [""]),
]
HARMLESS = [
    "Snore",
    "Desaturation",
    "Leg movement",
    "Supine",
    "Left",
    "Lights off",
    "Channel Fail",
    "Tech in room",
    "Movement",
    "Artifact",
]


@dataclass(frozen=True)
class Sheet:
    """A table, with what stands above its rows. `name_position` is that of the events' names."""

    title: list
    headings: list
    rows: list
    delimiter: str
    name_position: int | None

    def text(self):
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter).writerows([*filter(None, self.headings), *self.rows])
        return "\n".join([*self.title, text.getvalue()])


def sheet_in(path):
    file = ScoringFile(path, Start(), 1)
    reader = next((form.read for form in formats.FORMATS if form.recognises(file)), None)
    if reader is not table.read:
        return None
    try:
        found = find_table(file)
    except NotScoring:
        return None
    tidy = tidied(found)
    units = found.rows[: len(found.rows) - len(tidy.rows)]
    headings = [list(found.headings), *(cells for _, cells in units)]
    title = file.lines[: found.rows[0][0] - 2] if found.headings else []
    width = max(len(cells) for cells in [*headings, *(cells for _, cells in tidy.rows)])

    def filled(cells):
        return cells and cells + [""] * (width - len(cells))

    names = tidy.column("event")
    rows = [filled(cells) for _, cells in tidy.rows]
    return Sheet(title, list(map(filled, headings)), rows, found.delimiter, names and names.position)


def with_a_further_column(sheet, chance, kind):
    names, values = kind
    place = chance.randint(0, len(sheet.rows[0]))
    if not sheet.headings[0] or sheet.headings[0][0].startswith("#"):
        place = len(sheet.rows[0])
    tops = [chance.choice([name for name in names if name not in sheet.headings[0]]), ""]
    return replace(
        sheet,
        headings=[
            row and [*row[:place], top, *row[place:]] for row, top in zip(sheet.headings, tops, strict=False)
        ],
        rows=[[*row[:place], chance.choice(values), *row[place:]] for row in sheet.rows],
    )


def with_columns_shuffled(sheet, chance):
    """Without headings, their order is what says which is which."""
    if not sheet.headings[0]:
        return sheet
    order = chance.sample(range(len(sheet.rows[0])), len(sheet.rows[0]))
    headings, rows = (
        [[row[place] for place in order] for row in part] for part in (sheet.headings, sheet.rows)
    )
    return replace(sheet, headings=headings, rows=rows)


def with_a_harmless_row(sheet, chance, name):
    """It has another row's times, or where those are plain seconds, others in that epoch."""
    if sheet.name_position is None:
        return sheet
    place = chance.randrange(len(sheet.rows))
    row = list(sheet.rows[place])
    if sheet.headings[0][:2] == ["onset", "duration"] and row[0].isdigit() and chance.random() < 0.7:
        row[:2] = int(row[0]) // 30 * 30 + chance.randint(1, 29), chance.choice([0, 1, 4, 12])
    row[sheet.name_position] = name
    return replace(sheet, rows=[*sheet.rows[: place + 1], row, *sheet.rows[place + 1 :]])


def variations(sheet, chance):
    yield sheet
    yield replace(sheet, rows=sheet.rows[::-1])
    for _ in range(2):
        yield replace(sheet, rows=chance.sample(sheet.rows, len(sheet.rows)))
        yield with_columns_shuffled(sheet, chance)
    for kind in COLUMNS:
        yield with_a_further_column(sheet, chance, kind)
    for name in HARMLESS:
        yield with_a_harmless_row(sheet, chance, name)


def outcome(record, options):
    """Give what the scored figures are made of, and whatever was said about the others."""
    try:
        scoring = read_scoring(record, options).scoring
    except SnoozeError as error:
        return {}, str(error)
    sleep = as_spans(
        (stage.start, stage.stop) for stage in scoring.stages if stage.name not in ("W", "unstaged")
    )
    is_asleep = covered(rounded(sleep), round(scoring.sample_count / scoring.sampling_frequency))
    figures = {
        SLEEP_TIME: int(is_asleep.sum()),
        APNEA_COUNT: scoring.spans(*APNEAS).tolist(),
        RERA_COUNT: scoring.spans(RERA).tolist(),
    }
    scored = {name: value for name, value in figures.items() if value and name not in scoring.doubts}
    return scored, " ".join(note.text for note in scoring.notes)


def check_invariance(folder, options, seed):
    """Return the figures, and for each variation whether it kept them all."""
    (record,) = find_records([folder])
    expected, told = outcome(record, options)
    kept = []
    for path in sorted(folder.iterdir()):
        sheet = sheet_in(path) if path.suffix in (".csv", ".tsv", ".txt") else None
        original = path.read_bytes()
        for varied in variations(sheet, random.Random(f"{seed} {path.name}")) if sheet else ():
            path.write_text(varied.text(), encoding="utf-8")
            found, said = outcome(record, options)
            assert found == {figure: expected.get(figure) for figure in found}, f"{path}\n{varied.text()}"
            kept.append(found.keys() >= expected.keys())
            assert kept[-1] or said != told, f"{path}\n{varied.text()}"
        path.write_bytes(original)
    return expected, kept


def write_night(folder, files, seconds=600, start=START):
    signal = edfio.EdfSignal(np.sin(np.arange(10 * seconds)), 10, label="Thorax")
    recording = edfio.Recording(startdate=start.date())
    edfio.Edf([signal], recording=recording, starttime=start.time()).write(folder / "night.edf")
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def as_csv(headings, rows):
    return {"night.csv": layouts.lines(headings, (",".join(map(str, row)) for row in rows))}


def event_in(start, seconds):
    return next(
        (name for onset, length, name in NAMED if onset < start + seconds and start < onset + length), ""
    )


WRITERS = [
    *(layouts.plain, layouts.noxturnal, layouts.noxturnal_month_first, layouts.day_numbers, layouts.bare_log),
    *(layouts.remlogic, layouts.hmc, layouts.human_sleep_project, layouts.mne_csv, layouts.mne_text),
    *(layouts.bids, layouts.edf_and_table, layouts.starts_and_ends),
]
TABLES = {writer.__name__: writer(NIGHT, START) for writer in WRITERS} | {
    "changes": as_csv("onset,duration,event", CHANGES + NAMED),
    "events beside a hypnogram": as_csv("onset,duration,event", NAMED) | HYPNOGRAM,
    "events with their stages": as_csv(
        "onset,duration,event,stage", [(*row, STAGES[row[0] // 30]) for row in NAMED[:5]]
    )
    | HYPNOGRAM,
    "types and names": as_csv(
        "onset,duration,type,subtype",
        [
            (a, d, "Sleep stage" if k in STAGES else "Respiratory event", layouts.ENGLISH[k])
            for a, d, k in NIGHT
        ],
    ),
    "epochs": as_csv("epoch,stage", enumerate(STAGES, 1)),
    "a row an epoch": as_csv("onset,duration,stage,event", [(*row, event_in(row[0], 30)) for row in EPOCHS]),
    "a row a second": as_csv(
        "onset,duration,stage,event", [(n, 1, STAGES[n // 30], event_in(n, 1)) for n in range(600)]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", TABLES)
def test_a_table_keeps_its_figures_or_withholds_them_with_the_cause(tmp_path, layout):
    write_night(tmp_path, TABLES[layout])
    figures, kept = check_invariance(tmp_path, ScoringOptions(), layout)
    assert figures[SLEEP_TIME] == 450
    assert layout == "epochs" or len(figures[APNEA_COUNT]) == 5
    # Withholding everything would be no answer.
    assert kept[0] and np.mean(kept) > (0.4 if layout in ("bare_log", "starts_and_ends") else 0.75)


@pytest.mark.slow
@pytest.mark.parametrize(
    "group", ["index-cases", "scorer-cases", "column-cases", "lab-cases", "more-lab-cases"]
)
def test_so_does_each_table_in_the_reference_data(reference, tmp_path, group):
    kept = []
    for case in sorted(filter(Path.is_dir, (reference / group).iterdir())):
        folder = tmp_path / case.name
        folder.mkdir()
        for path in case.iterdir():
            (folder / path.name).write_bytes(path.read_bytes())
        if not (case / "expected.txt").exists():
            start = dt.datetime(2021, 3, 28, 1, 30) if "clocks-go" in case.name else START.replace(day=27)
            write_night(folder, {}, 10_800 if group == "column-cases" else 7200, start)
        kept += check_invariance(folder, ScoringOptions(stage_codes="aasm"), case.name)[1]
    assert np.mean(kept) > 0.75
