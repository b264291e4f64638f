"""A night's events and probabilities in the files that viewers, spreadsheets and scripts open."""

import csv
import datetime as dt
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from snooze.common.spans import Annotation
from snooze.lab.night.event import Event
from snooze.labels.wfdb_annotations import wfdb_annotations
from snooze.metrics.detection import TARGET
from snooze.records.start_time import Start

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
    """Write events in one of the ENDINGS' formats."""
    if form == "csv":
        content = _table(events, with_eeg_arousals)
    elif form == "wfdb":
        content = _wfdb(events, sampling_frequency)
    else:
        annotations = [Annotation(event.onset_seconds, event.end_seconds, _text(event)) for event in events]
        content = edf_annotations(annotations, start)
    path.write_bytes(content)


def _table(events: Sequence[Event], with_eeg_arousals: bool) -> bytes:
    rows = [["onset", "duration", "peak_probability", "kind", "eeg_arousal"]]
    for event in events:
        numbers = (event.onset_seconds, event.duration_seconds, event.peak_probability)
        rows.append([*(f"{number:.3f}" for number in numbers), event.kind, ANSWERS[event.eeg_arousal]])
    return delimited(row if with_eeg_arousals else row[:-1] for row in rows)


def delimited(rows: Iterable[Sequence[str]], delimiter: str = ",") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _text(event: Event) -> str:
    text = f"{event.kind} p={event.peak_probability:.3f}"
    return text if event.eeg_arousal is None else f"{text} eeg_arousal={ANSWERS[event.eeg_arousal]}"


def _wfdb(events: Sequence[Event], sampling_frequency: float) -> bytes:
    """Open each event with a note and close it with another, as the Challenge's .arousal files do."""
    marks = []
    for event in events:
        marks.append((round(event.onset_seconds * sampling_frequency), 0, f"({_text(event)}"))
        marks.append((round(event.end_seconds * sampling_frequency), 0, f"{event.kind})"))
    return wfdb_annotations(marks, sampling_frequency)


def edf_annotations(annotations: Sequence[Annotation[float]], start: Start, equipment: str = "X") -> bytes:
    """Make an EDF+ file without signals."""
    import edfio

    listed = [
        edfio.EdfAnnotation(round(event.start, 6), round(event.stop - event.start, 6), event.name)
        for event in annotations
    ]
    date = start.date if start.date and start.has_real_date and start.date.year in _EDF_YEARS else None
    time = (dt.datetime.min + dt.timedelta(seconds=start.second or 0)).time()
    # edfio will not make a file of nothing, but it will empty one.
    edf = edfio.Edf(
        [],
        annotations=listed or [edfio.EdfAnnotation(0, None, TARGET)],
        recording=edfio.Recording(startdate=date, equipment_code=equipment),
        starttime=time,
    )
    if not annotations:
        edf.drop_annotations(TARGET)
    return bytes(edf.to_bytes())
