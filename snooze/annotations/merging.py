"""One night's events from several files, each of which may hold a part, a copy or a second opinion."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from snooze.annotations.rule import APNEAS, REVIEW_NAMES, Annotation
from snooze.tasks import STAGES

_DUPLICATE_SHARE = 0.3


def _family(event: Annotation) -> str:
    if event.name in REVIEW_NAMES:
        return "review"
    return "stages" if event.is_stage else "apneas" if event.name in APNEAS else event.name


def _overlapping_share(events: Sequence[Annotation], others: Sequence[Annotation]) -> float:
    starts, stops = np.array(sorted((other.start, max(other.stop, other.start + 1)) for other in others)).T
    last = np.searchsorted(starts, [max(event.stop, event.start + 1) for event in events]) - 1
    return float(
        np.mean((last >= 0) & (np.maximum.accumulate(stops)[last] > [event.start for event in events]))
    )


def _agree(events: Sequence[Annotation], others: Sequence[Annotation], rate: float) -> bool:
    """Whether two files say the same, to the second, though one may list epochs and the other runs."""

    def outline(listed: Sequence[Annotation]) -> set[tuple[int, str]]:
        ordered = sorted(listed)
        pairs = zip([None, *ordered], ordered, strict=False)
        changes = [one for before, one in pairs if not (one.is_stage and before and before.name == one.name)]
        return {(round(one.start / rate), one.name) for one in changes}

    return outline(events) == outline(others)


def _overlap(family: str, events: Sequence[Annotation], others: Sequence[Annotation]) -> bool:
    if family != "stages":
        return max(_overlapping_share(events, others), _overlapping_share(others, events)) > _DUPLICATE_SHARE
    return min(events).start <= max(others).start and min(others).start <= max(events).start


def merge(by_file: Mapping[Path, Sequence[Annotation]], rate: float, notes: list[str]) -> list[Annotation]:
    """Where two files score the same thing, the earlier one counts."""
    kept: dict[str, list[tuple[Path, list[Annotation]]]] = {}
    has_hypnogram = any(event.name in STAGES for events in by_file.values() for event in events)
    for path, events in by_file.items():
        families: dict[str, list[Annotation]] = {}
        for event in events:
            families.setdefault(_family(event), []).append(event)
        # "Movement" in a file of events is no part of another file's hypnogram.
        if has_hypnogram and not any(event.name in STAGES for event in events):
            families.pop("stages", None)
        for family, own in families.items():
            rivals = [pair for pair in kept.get(family, []) if _overlap(family, own, pair[1])]
            if not rivals:
                kept.setdefault(family, []).append((path, own))
            elif not _agree(own, rivals[0][1], rate):
                subject = family if family in ("stages", "apneas") else "arousals"
                notes.append(
                    f"{rivals[0][0].name} and {path.name} score the same {subject} differently, and only the "
                    "first was used; choose with --scoring"
                )
    return [event for files in kept.values() for _, events in files for event in events]
