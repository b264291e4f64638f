"""One night on one page. It holds no patient fields and no words from the scoring files."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from snooze.common.notes import Note
from snooze.common.spans import NO_SPANS, Annotation, as_spans, overlapping
from snooze.common.tasks import STAGES
from snooze.common.words import counted
from snooze.lab.night.comparison import Comparison
from snooze.lab.night.event import by_model
from snooze.lab.night.night import Night
from snooze.lab.outputs import night_figures
from snooze.lab.outputs.event_files import ANSWERS
from snooze.lab.outputs.night_figures import KIND_COLOURS
from snooze.lab.outputs.night_signals import packed, signal_traces
from snooze.lab.outputs.night_table import event_rows, remark_on, tally
from snooze.lab.review.decisions import LAB, MARGINS, SHORTEST_SECONDS, Decision, key_of_candidate
from snooze.lab.review.review_file import DIGEST_PREFIX, FORMAT_VERSION, NOTHING_LISTED, PREFIX
from snooze.labels.options import KINDS
from snooze.labels.scoring import APNEAS, AROUSAL, DESATURATION, LEG_MOVEMENT, RERA, SNORE
from snooze.metrics.detection import APNEA, KIND_NAMES, TARGET, WAKE
from snooze.records.channel_table import channel_rows
from snooze.records.provenance import OTHER
from snooze.records.recording import Recording
from snooze.records.start_time import time_of_day
from snooze.system.page import write_page

TEMPLATES = Path(__file__).with_name("templates")
# Under our own names, since a lab's words may name the patient.
_LABS_EVENTS = {
    **{KINDS[kind]: kind.replace("-", " ") for kind in KINDS if KINDS[kind] in (*APNEAS, AROUSAL)},
    **{name: name.lower() for name in (LEG_MOVEMENT, SNORE, DESATURATION)},
}


@cache
def _scripts() -> tuple[str, ...]:
    return tuple(
        (TEMPLATES / name).read_text(encoding="utf-8")
        for name in ("signals.js", "decisions.js", "review.js", "night.js")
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


def _reras(night: Night, decisions: Sequence[Decision]) -> list[dict[str, Any]]:
    """Describe each listed RERA as the decision that it stands for, or else as a candidate."""
    keys = {decision.id: decision.key for decision in decisions}
    described = []
    for rera in night.reras:
        key = keys.get(rera.decision) or ("lab's " if rera.source == LAB else "") + key_of_candidate(rera)
        own_id = rera.decision if rera.decision in keys else key
        described.append(
            _decision(Decision(rera, own_id, key, rera.scorer))
            | {
                "peak": None if rera.source == LAB else rera.peak_probability,
                "arousal": ANSWERS[rera.eeg_arousal],
                "difference": rera.difference,
                "remark": remark_on(rera),
                "is_lengthened": rera.has_margins
                and rera.stop - rera.start < SHORTEST_SECONDS + sum(MARGINS),
            }
        )
    return described


def _reference_lane(night: Night, comparison: Comparison | None) -> dict[str, Any]:
    """Describe the reference's targets, and any other RERA of the lab's that is not on the night's list."""
    title = KIND_NAMES[TARGET]
    targets = NO_SPANS
    events = []
    if comparison and TARGET in comparison.spans:
        title = comparison.titles[TARGET]
        targets = comparison.spans[TARGET]
        for start, stop in targets.tolist():
            target = Annotation(start, stop, TARGET)
            is_missed = bool(comparison.missed.get(target))
            verdict = "missed" if is_missed else "not judged" if target in comparison.missed else "found"
            events.append((start, stop, f"{title}, {verdict}", is_missed))
    if not night.options.use_scoring:
        labs = as_spans((event.start, event.stop) for event in night.labs_events if event.name == RERA)
        events += [
            (*span, "RERA, not compared", False) for span in labs[~overlapping(labs, targets)].tolist()
        ]
    return {"reference": events, "reference_lane": f"lab's {title}s"}


def _viewer(night: Night, recording: Recording, digests: tuple[str, str]) -> dict[str, Any]:
    """Gather what the page's scripts draw and decide on."""
    arousal = night.probabilities.get("arousal")
    estimated = [event for event in night.select([APNEA, WAKE]) if event.source != LAB]
    decisions = [
        decision for decision in (night.review.decisions if night.review else ()) if not decision.is_waiting
    ]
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
        "scored": [
            (event.start, event.stop, _LABS_EVENTS[event.name])
            for event in night.labs_events
            if event.name in _LABS_EVENTS
        ],
        "estimated": [(event.onset_seconds, event.end_seconds, event.kind) for event in estimated],
        "reras": _reras(night, decisions),
        "decisions": list(map(_decision, decisions)),
        "likeliest_first": bool(night.options.candidates),
        "file": {
            "format": FORMAT_VERSION,
            "prefix": PREFIX,
            "nothing": NOTHING_LISTED,
            "recording": DIGEST_PREFIX + digests[0],
            "earlier_recording": DIGEST_PREFIX + digests[1],
            "labs_id": night.review.labs_id if night.review else "",
        },
    }


def write_night_report(
    path: Path,
    night: Night,
    recording: Recording,
    comparison: Comparison | None,
    notes: Sequence[Note],
    digests: tuple[str, str],
) -> None:
    """Write the page.

    `recording` gives the signals to draw. The first of `digests` goes into the review that it saves, and the
    second is the one that format 2 stated.
    """
    origin = night.start.second
    rows = event_rows(night, comparison)
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in _scripts())
    write_page(
        path,
        TEMPLATES / "night.html",
        summary=night.summary,
        # Escaped for CSS, which prints it on each page.
        printed_name="".join(f"\\{ord(letter):06x}" for letter in night.summary["record"]),
        origin="" if recording.provenance == OTHER else recording.provenance,
        seconds=night.duration_seconds,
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
        finder=by_model(night.summary["model"]),
        counted=counted,
        warnings=[note.text for note in notes],
        overview=night_figures.draw_overview(night, recording, comparison),
        channels=channel_rows(recording),
        viewer=_viewer(night, recording, digests) | _reference_lane(night, comparison),
        scripts=_scripts(),
        script_sources=" ".join(f"'sha256-{script_hash}'" for script_hash in hashes),
    )
