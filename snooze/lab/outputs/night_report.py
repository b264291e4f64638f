"""One night on one page. It holds no patient fields and no words from the scoring files."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from snooze.cohort.reading import NightFiles
from snooze.common.notes import Note
from snooze.common.spans import Annotation, as_spans, overlapping, runs
from snooze.common.tasks import STAGES
from snooze.common.words import counted
from snooze.inference.estimates import Estimates
from snooze.lab.night.comparison import Comparison, compare
from snooze.lab.night.event import by_model
from snooze.lab.night.night import Night
from snooze.lab.outputs import night_figures
from snooze.lab.outputs.event_files import ANSWERS
from snooze.lab.outputs.lab_files import PLAIN_NAMES
from snooze.lab.outputs.night_figures import KIND_COLOURS
from snooze.lab.outputs.night_signals import packed, signal_traces
from snooze.lab.outputs.night_table import event_rows, tally
from snooze.lab.reading import ScoredRecording
from snooze.lab.review.decisions import LAB, Decision, Rera, Review, key_of_candidate
from snooze.lab.review.differences import id_of_scoring, id_of_version
from snooze.lab.review.merging import labs_reras
from snooze.lab.review.review_file import DIGEST_PREFIX, FORMAT_VERSION, NOTHING_LISTED, PREFIX
from snooze.labels.scoring import APNEAS, RERA, Scoring
from snooze.metrics.detection import APNEA, KIND_NAMES, TARGET, WAKE
from snooze.records.channel_table import channel_rows
from snooze.records.provenance import OTHER
from snooze.records.recording import Recording
from snooze.records.start_time import time_of_day
from snooze.system.page import write_page

TEMPLATES = Path(__file__).with_name("templates")


@cache
def _scripts() -> tuple[str, ...]:
    return tuple(
        (TEMPLATES / name).read_text(encoding="utf-8")
        for name in ("signals.js", "decisions.js", "review_file.js", "review.js", "storage.js", "night.js")
    )


def _decision(decision: Decision) -> dict[str, Any]:
    return {
        "id": decision.id,
        "key": decision.key,
        "edges": [round(second, 3) for second in decision.rera.without_margins],
        "state": decision.rera.state,
        "source": decision.rera.source,
        "scorer": decision.scorer,
        "time": None if decision.time is None else round(1000 * decision.time),
        "replaces": decision.replaces,
    }


def _listed(rera: Rera) -> dict[str, Any]:
    unreviewed = id_of_version((rera.start, rera.stop)) if rera.source == LAB else key_of_candidate(rera)
    key = rera.key or unreviewed
    return _decision(Decision(rera, key, key)) | {
        "peak": None if rera.source == LAB else rera.peak_probability,
        "arousal": ANSWERS[rera.eeg_arousal],
    }


def _review(night: Night, recording: ScoredRecording, files: NightFiles) -> dict[str, Any]:
    """Gather all that the list of RERAs is made from, so that the page can make it as Snooze does."""
    review = night.review or Review([], [], [])
    scoring = recording.scoring or Scoring(recording.sample_count, recording.sampling_frequency)
    labs = labs_reras(scoring.spans(RERA))
    return {
        "reras": list(map(_listed, night.reras)),
        "candidates": list(map(_listed, night.candidates)),
        "decisions": [_decision(decision) for decision in review.decisions if not decision.is_waiting],
        "scorer": review.scorer,
        "sleep": None if night.sleep is None else runs(night.sleep).tolist(),
        "apneas": [(one.onset_seconds, one.end_seconds) for one in night.select(APNEA) if one.source == LAB],
        "lab": {
            "id": id_of_scoring(scoring),
            "reras": [_listed(rera) | {"span": (rera.start, rera.stop)} for rera in labs],
            "apneas": scoring.spans(*APNEAS).tolist(),
            "is_listed": night.options.use_scoring and recording.labels is not None,
            "is_preferred": files.reader.scoring.prefer_lab,
        },
        "file": {
            "format": FORMAT_VERSION,
            "prefix": PREFIX,
            "nothing": NOTHING_LISTED,
            "recording": DIGEST_PREFIX + files.signals_digest,
            "earlier_recording": DIGEST_PREFIX + files.samples_digest,  # what format 2 stated
        },
    }


def _reference_lane(night: Night, comparison: Comparison | None) -> dict[str, Any]:
    """Describe the reference's targets, and any other RERA of the lab's that is not on the night's list."""
    title = KIND_NAMES[TARGET]
    events: list[tuple[float, float, str, bool]] = []
    if comparison and TARGET in comparison.spans:
        title = comparison.titles[TARGET]
        for start, stop in comparison.spans[TARGET].tolist():
            target = Annotation(start, stop, TARGET)
            is_missed = bool(comparison.missed.get(target))
            verdict = "missed" if is_missed else "not judged" if target in comparison.missed else "found"
            events.append((*comparison.as_scored(target), f"{title}, {verdict}", is_missed))
    if not night.options.use_scoring:
        labs = as_spans((event.start, event.stop) for event in night.labs_events if event.name == RERA)
        drawn = as_spans(event[:2] for event in events)
        for start, stop in labs[~overlapping(labs, drawn)].tolist():
            events.append((start, stop, "RERA, not compared", False))
    return {"reference": events, "reference_lane": f"lab's {title}s"}


def _viewer(night: Night, recording: Recording) -> dict[str, Any]:
    """Gather what the page's scripts draw."""
    arousal = night.probabilities.get("arousal")
    estimated = [event for event in night.select([APNEA, WAKE]) if event.source != LAB]
    return {
        "record": night.summary["record"],
        "finder": by_model(night.summary["model"]),
        "seconds": night.duration_seconds,
        "origin": night.start.second or 0,
        "map": [night_figures.LEFT, night_figures.WIDTH],
        "traces": signal_traces(recording),
        "probability": None if arousal is None else packed("probability", arousal, 1),
        "threshold": night.summary["threshold"],
        "stages": [(stage.start, stage.stop, stage.name) for stage in night.stages if stage.name in STAGES],
        # Under our names, since a lab's words may name the patient.
        "scored": [
            (event.start, event.stop, PLAIN_NAMES[event.name].lower())
            for event in night.labs_events
            if event.name in PLAIN_NAMES
        ],
        "estimated": [(event.onset_seconds, event.end_seconds, event.kind) for event in estimated],
        "likeliest_first": bool(night.options.candidates),
    }


def write_night_report(
    path: Path,
    night: Night,
    recording: ScoredRecording,
    estimates: Estimates,
    notes: Sequence[Note],
    files: NightFiles,
) -> None:
    """Write the page. `recording` gives the signals to draw."""
    origin = night.start.second
    comparison = compare(night, recording, estimates, files.reader.scoring.target)
    rows = event_rows(night, comparison)
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in _scripts())
    write_page(
        path,
        TEMPLATES / "night.html",
        summary=night.summary,
        # Escaped for CSS, which prints it on each page.
        printed_name="".join(f"\\{ord(letter):06x}" for letter in night.summary["record"]),
        origin="" if recording.provenance == OTHER else recording.provenance,
        time=lambda second: time_of_day((origin or 0) + second),
        has_clock=origin is not None,
        names=KIND_NAMES,
        colours=KIND_COLOURS,
        rows=rows,
        tally=tally(rows),
        figures=night.figures,
        target=(comparison.titles if comparison else KIND_NAMES)[TARGET],
        has_eeg_arousals=any(event.eeg_arousal is not None for event in night.events),
        comparison=comparison,
        counted=counted,
        warnings=[note.text for note in notes],
        overview=night_figures.draw_overview(night, recording, comparison),
        channels=channel_rows(recording),
        viewer=_viewer(night, recording)
        | _review(night, recording, files)
        | _reference_lane(night, comparison),
        scripts=_scripts(),
        script_sources=" ".join(f"'sha256-{script_hash}'" for script_hash in hashes),
    )
