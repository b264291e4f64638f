"""Events in the files that viewers and spreadsheets open."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

from snooze.annotations.formats.wfdb import wfdb_annotations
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
            temporary.write_bytes(
                edf_annotations(
                    [(one.onset_seconds, one.duration_seconds, _text(one)) for one in events], start
                )
            )


def _text(event: Event) -> str:
    text = f"{event.kind} p={event.peak_probability:.3f}"
    return text if event.eeg_arousal is None else f"{text} eeg_arousal={ANSWERS[event.eeg_arousal]}"


def _write_wfdb(path: Path, events: Sequence[Event], sampling_frequency: float) -> None:
    """A note opens each event and another closes it, as in the Challenge's .arousal files."""
    marks = [
        (round(second * sampling_frequency), note)
        for one in events
        for second, note in (
            (one.onset_seconds, f"({_text(one)}"),
            (one.onset_seconds + one.duration_seconds, f"{one.kind})"),
        )
    ]
    path.write_bytes(wfdb_annotations([(sample, 0, note) for sample, note in marks], sampling_frequency))


def edf_annotations(events: Sequence[tuple[float, float, str]], start: Start) -> bytes:
    """An EDF+ file without signals, from each event's onset, duration and text."""
    import edfio

    annotations = [
        edfio.EdfAnnotation(round(onset, 6), round(duration, 6), text) for onset, duration, text in events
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
    return bytes(edf.to_bytes())
