"""Events in the files that viewers and spreadsheets open."""

import datetime as dt
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from snooze.events.detection import TARGET, Event
from snooze.records.start_time import Start
from snooze.system.files import atomic_file, write_text

ENDINGS = {"csv": ".events.csv", "wfdb": ".events", "edf": ".events.edf"}
ANSWERS = {True: "yes", False: "no", None: ""}
_EDF_YEARS = range(1985, 2085)


def write_events(
    path: Path,
    form: str,
    events: Sequence[Event],
    sampling_frequency: float,
    start: Start,
    *,
    with_eeg_arousals: bool = False,
) -> None:
    if form == "csv":
        rows = [["onset", "duration", "peak_probability", "kind", "eeg_arousal"]]
        for one in events:
            numbers = (one.onset_seconds, one.duration_seconds, one.peak_probability)
            rows.append([*(f"{number:.3f}" for number in numbers), one.kind, ANSWERS[one.eeg_arousal]])
        write_text(path, "".join(",".join(row if with_eeg_arousals else row[:-1]) + "\n" for row in rows))
        return
    with atomic_file(path) as temporary:
        if form == "wfdb":
            _write_wfdb(temporary, events, sampling_frequency)
        else:
            _write_edf(temporary, events, start)


def _text(event: Event) -> str:
    text = f"{event.kind} p={event.peak_probability:.3f}"
    return text if event.eeg_arousal is None else f"{text} eeg_arousal={ANSWERS[event.eeg_arousal]}"


def _write_wfdb(path: Path, events: Sequence[Event], sampling_frequency: float) -> None:
    """A note opens each event and another closes it, as in the Challenge's .arousal files."""
    import wfdb

    if not events:
        path.write_bytes(b"\0\0")  # the end mark alone; wfdb reads this but will not write it
        return
    marks = [
        (round(second * sampling_frequency), note)
        for one in events
        for second, note in (
            (one.onset_seconds, f"({_text(one)}"),
            (one.onset_seconds + one.duration_seconds, f"{one.kind})"),
        )
    ]
    samples, notes = zip(*sorted(marks, key=lambda mark: mark[0]), strict=True)
    # A note at sample 0 would be read as a comment on the file.
    symbols = ['"' if sample else "(" for sample in samples]
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrann(
            "record",
            "events",
            np.array(samples),
            symbols,
            aux_note=list(notes),
            fs=sampling_frequency,
            write_dir=folder,
        )
        shutil.copyfile(Path(folder, "record.events"), path)


def _write_edf(path: Path, events: Sequence[Event], start: Start) -> None:
    import edfio

    annotations = [
        edfio.EdfAnnotation(round(one.onset_seconds, 6), round(one.duration_seconds, 6), _text(one))
        for one in events
    ]
    date = start.date if start.date and start.has_real_date and start.date.year in _EDF_YEARS else None
    time = (dt.datetime.min + dt.timedelta(seconds=start.second or 0)).time()
    # edfio will not make a file of nothing, but it will empty one.
    edf = edfio.Edf(
        [],
        annotations=annotations or [edfio.EdfAnnotation(0, None, TARGET)],
        recording=edfio.Recording(startdate=date),
        starttime=time,
    )
    if not events:
        edf.drop_annotations(TARGET)
    edf.write(path)
