"""Finding a night's review files, and joining them into one review."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from snooze.common.notes import Note
from snooze.errors import SnoozeError
from snooze.lab.review.decisions import DISPUTED, STATES, UNDECIDED, Decision, Review
from snooze.lab.review.review_file import (
    DIGEST_PREFIX,
    NAME,
    ReviewFile,
    is_review,
    opening_of,
    read_review_file,
)
from snooze.lab.review.union import reras_of, view_of
from snooze.system.tables import folded


@lru_cache(maxsize=8)
def _reviews_in(folder: Path, run: str) -> dict[str, list[Path]]:
    """List a folder's reviews by the digest that they state, or else by their night's name."""
    found: dict[str, list[Path]] = {}
    for path in filter(is_review, sorted(folder.glob("*"))):
        stated = re.search(rf"{DIGEST_PREFIX}(\w+)", opening_of(path)) or NAME.fullmatch(path.name.lower())
        if stated:
            found.setdefault(stated[1], []).append(path)
    return found


def reviews_in(folder: Path, run: str) -> dict[str, list[Path]]:
    """Look through a folder, once for a whole run."""
    return _reviews_in(folder, run) if run else _reviews_in.__wrapped__(folder, run)


def _is_own(file: ReviewFile, names: Collection[str], digests: Collection[str]) -> bool:
    if file.recording:
        return file.recording in digests
    named = NAME.fullmatch(file.path.name.lower())
    return not named or named[1] in names


def _dated(files: Sequence[ReviewFile]) -> list[Decision]:
    """List all decisions. Format 1 has no times, so its files come first, in the order of their dates."""
    decisions = [decision for file in files if file.recording for decision in file.decisions]
    oldest = [file for file in files if not file.recording]
    oldest.sort(key=lambda file: (file.path.stat().st_mtime_ns, len(file.path.name), file.path.name))
    for rank, file in enumerate(oldest, 1):
        for decision in file.decisions:
            decisions.append(
                decision
                if decision.rera.state == UNDECIDED
                else replace(decision, time=decision.time or rank)
            )
    return list(dict.fromkeys(decisions))


def collect(
    paths: Sequence[Path],
    names: Collection[str],
    digests: Collection[str],
    seconds: float,
    scorer: str | None,
) -> Review:
    """Join the files that are this night's. If there is none, but one is named after it, that is an error."""
    files = list(map(read_review_file, paths))
    own = [file for file in files if _is_own(file, names, digests)]
    foreign = [file for file in files if not _is_own(file, names, digests)]
    if not own:
        raise SnoozeError(
            f"{foreign[0].path}: is the review of another recording; move it away, or review this night"
        )
    for file in own:
        for rera in (decision.rera for decision in file.decisions if decision.rera.stop > seconds + 1):
            raise SnoozeError(
                f"{file.path}: lists a RERA from {rera.start:g} to {rera.stop:g} s, but the night lasts "
                f"{seconds:g} s; it is the review of another recording, or a spreadsheet has "
                "changed its numbers"
            )
    decisions = _dated(own)
    shown = decisions
    if scorer and folded(scorer) in {folded(decision.scorer) for decision in decisions}:
        shown = view_of(scorer, decisions)
    notes = [note for file in own for note in file.notes]
    notes += [
        Note(f"{file.path.name}: is the review of another recording, so it was not used") for file in foreign
    ]
    return Review([file.path for file in own], decisions, *reras_of(shown), notes)


def describe_review(review: Review) -> str:
    counts = {state: sum(rera.state == state for rera in review.reras) for state in (*STATES, DISPUTED)}
    listed = ", ".join(f"{count} {state}" for state, count in counts.items() if count or state in STATES)
    people = f", by {', '.join(review.scorers)}" if review.scorers else ""
    return f"review <- {review.file_names}{people}: {listed}"
