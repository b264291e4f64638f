"""The lists that describe a record which is stitched from clips."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from snooze.arrays import Array
from snooze.errors import reading
from snooze.records.provenance import clip_list
from snooze.system.files import read_text
from snooze_training.data.tracks import AROUSAL_SPAN, TICK, Track

RERA_LIST = "reras.tsv"
_SLEEP_CLASSES = ("N1", "N2", "N3", "REM")


@dataclass(frozen=True)
class Clip:
    """Ticks `start` to `stop`; clips of one group seem to come from one sleeper.

    `reras` has the onset and the end of each scored RERA, in ticks, where they are known.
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
                start // TICK,
                (start + int(row["samples"])) // TICK,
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
                    span = int(row["onset_sample"]) // TICK, int(row["end_sample"]) // TICK
                    found.setdefault(int(row["clip_start_sample"]), []).append(span)
    return found


def label_clips(tracks: Array, clips: Sequence[Clip]) -> Array:
    """Give each clip its stage, and its label right up to the seams."""
    tracks = tracks.copy()
    for clip in clips:
        rows = tracks[clip.start : clip.stop]
        rows[:, : Track.OBSTRUCTIVE] = rows[len(rows) // 2, : Track.OBSTRUCTIVE]
        if clip.kind in _SLEEP_CLASSES:
            rows[:, Track.WAKE + 1 + _SLEEP_CLASSES.index(clip.kind)] = 1
        rows[:, Track.RERA_END] = 0
        rows[:, Track.NO_RERA_END] = 1 if clip.reras else rows[:, Track.NON_TARGET]
        for _, end in clip.reras:
            first, last = (max(tick - clip.start, 0) for tick in (end, end + AROUSAL_SPAN))
            rows[first:last, [Track.RERA_END, Track.NO_RERA_END]] = 1, 0
    return tracks


def by_sleeper(clips: Sequence[Clip]) -> list[list[Clip]]:
    return [list(members) for _, members in groupby(clips, key=lambda clip: clip.group)]
