"""Finding a night's review files, and joining them into one review."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from snooze.common.notes import Note
from snooze.common.spans import NO_SPANS
from snooze.errors import SnoozeError
from snooze.lab.review.decisions import DISPUTED, LAB, STATES, UNDECIDED, UNSIGNED, Decision, Rera, Review
from snooze.lab.review.merging import merged, with_waiting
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


def _is_of_night(file: ReviewFile, names: Collection[str], digests: Collection[str]) -> bool:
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
    # A decision may have been saved again, after its scorer typed initials.
    signed = {decision.id for decision in decisions if not decision.scorer.startswith(UNSIGNED)}
    return [
        decision
        for decision in dict.fromkeys(decisions)
        if not (decision.scorer.startswith(UNSIGNED) and decision.id in signed)
    ]


def collect(
    paths: Sequence[Path],
    names: Collection[str],
    digests: Collection[str],
    seconds: float,
    scorer: str | None,
) -> Review:
    """Join the files that are this night's. If there is none, but one is named after it, that is an error."""
    files = list(map(read_review_file, paths))
    of_night = [file for file in files if _is_of_night(file, names, digests)]
    foreign = [file for file in files if not _is_of_night(file, names, digests)]
    if not of_night:
        raise SnoozeError(
            f"{foreign[0].path}: is the review of another recording; move it away, or review this night"
        )
    for file in of_night:
        for rera in (decision.rera for decision in file.decisions if decision.rera.stop > seconds + 1):
            raise SnoozeError(
                f"{file.path}: lists a RERA from {rera.start:g} to {rera.stop:g} s, but the night lasts "
                f"{seconds:g} s; it is the review of another recording, or a spreadsheet has "
                "changed its numbers"
            )
    decisions = _dated(of_night)
    people = {folded(decision.scorer): decision.scorer for decision in decisions}
    scorer = people.get(folded(scorer or ""), "")
    shown = view_of(scorer, decisions) if scorer else decisions
    reviewed, closed = reras_of(shown)
    waiting = [decision.rera for decision in shown if decision.is_waiting]
    reras = merged(reviewed, NO_SPANS, with_waiting([], waiting, NO_SPANS), closed)
    notes = [note for file in of_night for note in file.notes]
    notes += [
        Note(f"{file.path.name}: is the review of another recording, so it was not used") for file in foreign
    ]
    return Review([file.path for file in of_night], decisions, reras, waiting, closed, notes, scorer)


def describe_review(review: Review, listed: Sequence[Rera] | None = None) -> str:
    """Count the review's RERAs, or those that the night has `listed` with its candidates."""
    states = [rera.state for rera in (review.reras if listed is None else listed) if rera.source != LAB]
    counts = [
        f"{states.count(state)} {state}" for state in (*STATES, DISPUTED) if state in (*STATES, *states)
    ]
    scorers = [review.scorer] if review.scorer else review.scorers
    people = f", by {', '.join(scorers)}" if scorers else ""
    return f"review <- {review.file_names}{people}: {', '.join(counts)}"
