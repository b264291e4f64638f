"""The Challenge's REC.arousal: WFDB annotations that mark stages and open and close events."""

from pathlib import Path

from snooze.errors import SnoozeError, reading
from snooze.labels.names import ScoredEvent


def read_annotation_file(path: Path, sampling_frequency: float, duration_seconds: float) -> list[ScoredEvent]:
    import wfdb

    if not path.read_bytes().endswith(b"\0\0"):
        raise SnoozeError(f"{path}: the annotation file is cut short; download or copy it again")
    with reading(path, "WFDB annotations"):
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    events = []
    opened: dict[str, list[float]] = {}
    for sample, note in zip(marks.sample, marks.aux_note, strict=True):
        second, text = int(sample) / (marks.fs or sampling_frequency), note.strip("\0 ")
        if text.startswith("("):
            opened.setdefault(text[1:], []).append(second)
        elif text.endswith(")"):
            if not opened.get(text[:-1]):
                raise SnoozeError(f"{path}: {text[:-1]!r} ends at sample {sample} but never began")
            onset = opened[text[:-1]].pop(0)
            events.append(ScoredEvent(onset, second - onset, text[:-1]))
        elif text:
            events.append(ScoredEvent(second, 0, text))
    unfinished = [(onset, name) for name, onsets in opened.items() for onset in onsets]
    return events + [ScoredEvent(onset, max(duration_seconds - onset, 0), name) for onset, name in unfinished]
