"""One night on one page. A Recording holds no patient fields or notes, so none can appear here."""

import base64
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from snooze.arrays import Array, covered, runs
from snooze.events.detection import APNEA, KINDS, OUTPUT_OF, TARGET, WAKE
from snooze.events.estimates import Estimates
from snooze.events.night import Night
from snooze.events.reras import peak_of
from snooze.metrics.counts import Counts
from snooze.metrics.event_scores import Reference, score_night, summarise_events
from snooze.outputs import night_figures
from snooze.outputs.channel_table import channel_rows
from snooze.outputs.event_files import ANSWERS
from snooze.outputs.night_figures import KIND_COLOURS, KIND_NAMES
from snooze.outputs.night_signals import packed, signal_traces
from snooze.outputs.page import TEMPLATES, write_page
from snooze.records.provenance import OTHER
from snooze.records.recording import Recording
from snooze.records.start_time import time_of_day
from snooze.review.decisions import LAB, UNDECIDED
from snooze.review.review_file import DIGEST_PREFIX, FORMAT_VERSION, PREFIX
from snooze.tasks import EEG_AROUSAL, HYPOPNEA, STAGES, Labels
from snooze.vec import to_levels


@dataclass(frozen=True, order=True)
class Row:
    """A listed event, or with no `peak`, one of the reference's that the model missed."""

    onset: float
    duration: float
    kind: str
    reference: str
    peak: float = math.nan
    eeg_arousal: str = ""
    review: str = ""
    number: int = -1  # among the RERAs that can be reviewed


@cache
def _scripts() -> tuple[str, ...]:
    return tuple(
        (TEMPLATES / name).read_text(encoding="utf-8") for name in ("signals.js", "review.js", "night.js")
    )


def _in_reference(reference: Reference | None, kind: str, span: slice) -> str:
    if reference is None:
        return ""
    for other in (kind, APNEA, WAKE, TARGET):
        if other in reference.truth and (reference.truth[other][span] > 0).any():
            return "agrees" if other == kind else KIND_NAMES[other]
    return "nothing" if kind in reference.known and reference.known[kind][span].any() else "not scored"


def _rera_rows(
    recording: Recording, estimates: Estimates, night: Night, reference: Reference | None
) -> Iterator[Row]:
    answers = {one.onset_seconds: one.eeg_arousal for one in night.select()}
    for number, rera in enumerate(night._reras):
        verdict = _in_reference(reference, TARGET, slice(int(rera.start), math.ceil(rera.stop)))
        peak = peak_of(rera, estimates.event_arousal, recording.sampling_frequency)
        review = "the lab's" if rera.source == LAB else "" if rera.state == UNDECIDED else rera.state
        yield Row(
            rera.start,
            rera.stop - rera.start,
            TARGET,
            verdict,
            peak,
            ANSWERS[answers.get(rera.start)],
            review,
            number,
        )


def _other_rows(night: Night, found: Mapping[str, Array], reference: Reference | None) -> Iterator[Row]:
    for one in night.select([APNEA, WAKE]):
        verdict = _in_reference(
            reference, one.kind, slice(int(one.onset_seconds), math.ceil(one.end_seconds))
        )
        yield Row(one.onset_seconds, one.duration_seconds, one.kind, verdict, one.peak_probability)
    if reference is None:
        return
    for kind in reference.truth:
        ours = np.rint(found.get(kind, np.empty((0, 2)))).astype(int)
        is_found = covered(ours, len(reference.truth[kind]))
        for start, stop in reference.spans(kind).tolist():
            if not is_found[start:stop].any():
                yield Row(start, stop - start, kind, "missed")


def _labs_events(labels: Labels | None) -> list[tuple[float, float, str]]:
    """Under our own names, since a lab's words may name the patient."""
    events = labels.events if labels else {}
    hypopneas = set(map(tuple, events[HYPOPNEA].tolist())) if HYPOPNEA in events else set()
    return [
        (start, stop, "hypopnea" if (start, stop) in hypopneas else name)
        for key, name in (("apnea", "apnea"), (EEG_AROUSAL, "arousal"))
        for start, stop in (events[key].tolist() if key in events else ())
    ]


def _stage_runs(recording: Recording) -> list[tuple[int, int, str]]:
    if recording.labels is None or recording.labels.stages is None:
        return []
    stages = recording.labels.stages[recording.middles_of_seconds()]
    return sorted(
        (start, stop, name)
        for code, name in enumerate(STAGES)
        for start, stop in runs(stages == code).tolist()
    )


def write_night_report(
    path: Path,
    recording: Recording,
    estimates: Estimates,
    night: Night,
    warnings: Sequence[str],
    *,
    digest: str,
    likeliest_first: bool = False,
) -> None:
    """`digest` is of the recording's samples. It goes into the review that the page saves."""
    labels, origin = recording.labels, recording.start.second
    reference = Reference.of(recording, labels) if labels and labels.tasks else None
    theirs = {kind: reference.spans(kind) for kind in reference.truth} if reference else {}
    found = {
        kind: night.spans(kind)
        for kind in KINDS
        if OUTPUT_OF[kind] in estimates.source_models or night.select(kind)
    }
    rera_rows, review = list(_rera_rows(recording, estimates, night, reference)), labels and labels.review
    has_probability = "arousal" in estimates.source_models
    viewer = {
        "record": recording.name,
        "seconds": recording.duration_seconds,
        "origin": origin or 0,
        "map": [night_figures.LEFT, night_figures.WIDTH],
        "traces": signal_traces(recording),
        "probability": packed("probability", estimates.event_arousal[recording.middles_of_seconds()], 1)
        if has_probability
        else None,
        "threshold": night.summary["threshold"],
        "stages": _stage_runs(recording),
        "scored": _labs_events(labels),
        "estimated": [
            (one.onset_seconds, one.end_seconds, one.kind)
            for one in night.select([APNEA, WAKE])
            if night.summary[f"{one.kind}_from"] != "scoring"
        ],
        "reras": [
            asdict(rera) | {"edges": rera.without_margins, "peak": row.peak, "arousal": row.eeg_arousal}
            for rera, row in zip(night._reras, rera_rows, strict=True)
        ],
        "likeliest_first": likeliest_first,
        "file": {
            "format": FORMAT_VERSION,
            "prefix": PREFIX,
            "recording": DIGEST_PREFIX + digest,
            "saved": (review.saved or 0) if review else 0,
        },
    }
    is_scored = labels is not None and TARGET in theirs and TARGET in found
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in _scripts())
    write_page(
        path,
        "night.html",
        summary=night.summary,
        origin="" if recording.provenance == OTHER else recording.provenance,
        seconds=recording.duration_seconds,
        time=lambda second: time_of_day((origin or 0) + second),
        has_clock=origin is not None,
        names=KIND_NAMES,
        colours=KIND_COLOURS,
        rows=sorted([*rera_rows, *_other_rows(night, found, reference)]),
        has_eeg_arousals=any(one.eeg_arousal is not None for one in night.events),
        has_reference=reference is not None,
        counts=labels and is_scored and Counts.of_levels(labels.arousals, to_levels(estimates.arousal)),
        matches=summarise_events([("", score_night(night, reference))]).get(TARGET) if reference else None,
        warnings=warnings,
        overview=night_figures.draw_overview(recording, estimates, night.summary["threshold"], found, theirs),
        channels=channel_rows(recording),
        viewer=viewer,
        scripts=_scripts(),
        script_sources=" ".join(f"'sha256-{one}'" for one in hashes),
    )
