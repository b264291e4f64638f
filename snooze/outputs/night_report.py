"""One night on one page. It holds no patient fields and no words from the scoring files."""

import base64
import hashlib
import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from snooze.events.detection import APNEA, TARGET, WAKE
from snooze.events.night import Night
from snooze.metrics.comparison import Comparison
from snooze.notes import Note
from snooze.outputs import night_figures
from snooze.outputs.channel_table import channel_rows
from snooze.outputs.event_files import ANSWERS
from snooze.outputs.night_figures import KIND_COLOURS, KIND_NAMES
from snooze.outputs.night_signals import packed, signal_traces
from snooze.outputs.page import TEMPLATES, write_page
from snooze.records.provenance import OTHER
from snooze.records.recording import Recording
from snooze.records.start_time import time_of_day
from snooze.review.decisions import LAB, UNDECIDED, Rera
from snooze.review.review_file import DIGEST_PREFIX, FORMAT_VERSION, PREFIX
from snooze.scoring import APNEAS, AROUSAL, HYPOPNEA
from snooze.tasks import STAGES

# Under our own names, since a lab's words may name the patient.
_LABS_EVENTS = {**dict.fromkeys(APNEAS, "apnea"), HYPOPNEA: "hypopnea", AROUSAL: "arousal"}


@cache
def _scripts() -> tuple[str, ...]:
    return tuple(
        (TEMPLATES / name).read_text(encoding="utf-8") for name in ("signals.js", "review.js", "night.js")
    )


def _rows(night: Night, comparison: Comparison | None) -> list[dict[str, Any]]:
    """Make the table: the RERAs, the other events, and the reference's that were missed."""

    def row(kind: str, start: float, stop: float, peak: float, **cells: Any) -> dict[str, Any]:
        verdict = comparison.verdict(kind, start, stop) if comparison else ""
        usual = {"reference": verdict, "eeg_arousal": "", "review": "", "number": -1}
        return {"onset": start, "duration": stop - start, "kind": kind, "peak": peak} | usual | cells

    rows = []
    for number, rera in enumerate(night.reras):
        decision = "" if rera.state == UNDECIDED else rera.state
        rows.append(
            row(
                TARGET,
                rera.start,
                rera.stop,
                rera.peak_probability,
                eeg_arousal=ANSWERS[rera.eeg_arousal],
                review="the lab's" if rera.source == LAB else decision,
                number=number,
            )
        )
    for event in night.select([APNEA, WAKE]):
        rows.append(row(event.kind, event.onset_seconds, event.end_seconds, event.peak_probability))
    for missed in comparison.missed if comparison else ():
        rows.append(row(missed.name, missed.start, missed.stop, math.nan, reference="missed"))
    return sorted(rows, key=lambda cells: (cells["onset"], cells["duration"], cells["kind"]))


def _for_the_viewer(rera: Rera) -> dict[str, Any]:
    return {
        "start": rera.start,
        "stop": rera.stop,
        "state": rera.state,
        "source": rera.source,
        "has_margins": rera.has_margins,
        "edges": rera.without_margins,
        "peak": rera.peak_probability,
        "arousal": ANSWERS[rera.eeg_arousal],
    }


def _viewer(night: Night, recording: Recording, digest: str) -> dict[str, Any]:
    """Gather what the page's scripts draw and decide on."""
    arousal = night.probabilities.get("arousal")
    estimated = [event for event in night.select([APNEA, WAKE]) if event.source != LAB]
    return {
        "record": night.summary["record"],
        "seconds": night.duration_seconds,
        "origin": night.start.second or 0,
        "map": [night_figures.LEFT, night_figures.WIDTH],
        "traces": signal_traces(recording),
        "probability": None if arousal is None else packed("probability", arousal, 1),
        "threshold": night.summary["threshold"],
        "stages": [(stage.start, stage.stop, stage.name) for stage in night.stages if stage.name in STAGES],
        "scored": [
            (event.start, event.stop, _LABS_EVENTS[event.name])
            for event in night.labs_events
            if event.name in _LABS_EVENTS
        ],
        "estimated": [(event.onset_seconds, event.end_seconds, event.kind) for event in estimated],
        "reras": list(map(_for_the_viewer, night.reras)),
        "likeliest_first": bool(night.options.candidates),
        "file": {
            "format": FORMAT_VERSION,
            "prefix": PREFIX,
            "recording": DIGEST_PREFIX + digest,
            "saved": (night.review and night.review.saved) or 0,
        },
    }


def write_night_report(
    path: Path,
    night: Night,
    recording: Recording,
    comparison: Comparison | None,
    notes: Sequence[Note],
    digest: str,
) -> None:
    """Write the page.

    `recording` gives the signals to draw, and `digest` goes into the review that it saves.
    """
    origin = night.start.second
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in _scripts())
    write_page(
        path,
        "night.html",
        summary=night.summary,
        origin="" if recording.provenance == OTHER else recording.provenance,
        seconds=night.duration_seconds,
        time=lambda second: time_of_day((origin or 0) + second),
        has_clock=origin is not None,
        names=KIND_NAMES,
        colours=KIND_COLOURS,
        rows=_rows(night, comparison),
        has_eeg_arousals=any(event.eeg_arousal is not None for event in night.events),
        has_reference=comparison is not None,
        counts=comparison and comparison.counts,
        matches=comparison and comparison.matches,
        warnings=[note.text for note in notes],
        overview=night_figures.draw_overview(night, recording, comparison.spans if comparison else {}),
        channels=channel_rows(recording),
        viewer=_viewer(night, recording, digest),
        scripts=_scripts(),
        script_sources=" ".join(f"'sha256-{script_hash}'" for script_hash in hashes),
    )
