"""The lists that describe a record which is stitched from clips."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from snooze.common.arrays import Array
from snooze.errors import reading
from snooze.records.provenance import clip_list
from snooze.system.files import read_text
from snooze_training.data.label_rows import AROUSAL_SPAN, SAMPLES_PER_ROW, LabelColumn

RERA_LIST = "reras.tsv"
_SLEEP_CLASSES = ("N1", "N2", "N3", "REM")


@dataclass(frozen=True)
class Clip:
    """Label rows `start` to `stop`; clips of one group seem to come from one sleeper.

    `reras` has the onset and the end of each scored RERA, in rows, where they are known.
    """

    start: int
    stop: int
    kind: str
    group: str
    reras: tuple[tuple[int, int], ...] = field(default=(), repr=False)


def read_clips(record: Path) -> list[Clip]:
    """Empty for a record that is a whole night."""
    path = clip_list(record)
    if path is None:
        return []
    reras = _read_reras(path.with_name(RERA_LIST), record.stem)
    with reading(path, "a list of clips"):
        rows = [
            row
            for row in csv.DictReader(read_text(path).splitlines(), delimiter="\t")
            if row["record"] == record.stem
        ]
        return [
            Clip(
                start // SAMPLES_PER_ROW,
                (start + int(row["samples"])) // SAMPLES_PER_ROW,
                row["class"],
                row["group"],
                tuple(reras.get(start, ())),
            )
            for row in rows
            for start in [int(row["start_sample"])]
        ]


def _read_reras(path: Path, record: str) -> dict[int, list[tuple[int, int]]]:
    """Each clip's RERAs, by the clip's first sample."""
    found: dict[int, list[tuple[int, int]]] = {}
    if path.is_file():
        with reading(path, "a list of RERAs"):
            for row in csv.DictReader(read_text(path).splitlines(), delimiter="\t"):
                if row["record"] == record:
                    span = (
                        int(row["onset_sample"]) // SAMPLES_PER_ROW,
                        int(row["end_sample"]) // SAMPLES_PER_ROW,
                    )
                    found.setdefault(int(row["clip_start_sample"]), []).append(span)
    return found


def label_clips(label_rows: Array, clips: Sequence[Clip]) -> Array:
    """Give each clip its stage, and its label right up to the seams."""
    label_rows = label_rows.copy()
    for clip in clips:
        rows = label_rows[clip.start : clip.stop]
        rows[:, : LabelColumn.OBSTRUCTIVE] = rows[len(rows) // 2, : LabelColumn.OBSTRUCTIVE]
        if clip.kind in _SLEEP_CLASSES:
            rows[:, LabelColumn.WAKE + 1 + _SLEEP_CLASSES.index(clip.kind)] = 1
        rows[:, LabelColumn.RERA_END] = 0
        rows[:, LabelColumn.NO_RERA_END] = 1 if clip.reras else rows[:, LabelColumn.NON_TARGET]
        for _, end in clip.reras:
            first, last = (max(row - clip.start, 0) for row in (end, end + AROUSAL_SPAN))
            rows[first:last, [LabelColumn.RERA_END, LabelColumn.NO_RERA_END]] = 1, 0
    return label_rows


def by_sleeper(clips: Sequence[Clip]) -> list[list[Clip]]:
    return [list(members) for _, members in groupby(clips, key=lambda clip: clip.group)]
