"""One night on one page. A Recording holds no patient fields or notes, so none can appear here."""

import base64
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from snooze.arrays import Array, covered
from snooze.errors import SnoozeError
from snooze.events.detection import APNEA, KINDS, OUTPUT_OF, TARGET, WAKE
from snooze.events.estimates import Estimates
from snooze.events.night import Night
from snooze.metrics.counts import Counts
from snooze.metrics.event_scores import Reference, score_night, summarise_events
from snooze.outputs import night_figures
from snooze.outputs.channel_table import channel_rows
from snooze.outputs.event_files import ANSWERS
from snooze.outputs.night_figures import KIND_COLOURS, KIND_NAMES, packed, signal_traces
from snooze.outputs.page import TEMPLATES, write_page
from snooze.records.provenance import OTHER
from snooze.records.recording import Recording
from snooze.records.start_time import time_of_day
from snooze.system.files import digest
from snooze.tasks import ACCEPTED, REJECTED
from snooze.vec import to_levels


@dataclass(frozen=True, order=True)
class Row:
    """An event that the model found, or with no `peak`, one of the reference's that it missed."""

    onset: float
    duration: float
    kind: str
    reference: str
    peak: float = math.nan
    eeg_arousal: str = ""

    @property
    def is_reviewable(self) -> bool:
        return self.kind == TARGET and not math.isnan(self.peak)


@cache
def _scripts() -> tuple[str, ...]:
    """BokehJS from its Python package, which is slow to import and not needed, and then our own."""
    spec = find_spec("bokeh")
    if not (spec and spec.origin):
        raise SnoozeError("a report needs Bokeh: run ./setup.sh again, or pip install bokeh")
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    files = (
        folder / "bokeh.min.js",
        folder / "bokeh-api.min.js",
        TEMPLATES / "night.js",
        TEMPLATES / "review.js",
    )
    return tuple(file.read_text(encoding="utf-8").replace("</script", r"<\/script") for file in files)


def _in_reference(reference: Reference | None, kind: str, span: slice) -> str:
    if reference is None:
        return ""
    for other in (kind, APNEA, WAKE, TARGET):
        if other in reference.truth and (reference.truth[other][span] > 0).any():
            return "agrees" if other == kind else KIND_NAMES[other]
    return "nothing" if kind in reference.known and reference.known[kind][span].any() else "not scored"


def _rows(night: Night, found: Mapping[str, Array], reference: Reference | None) -> Iterator[Row]:
    for one in night.events:
        span = slice(int(one.onset_seconds), math.ceil(one.onset_seconds + one.duration_seconds))
        yield Row(
            one.onset_seconds,
            one.duration_seconds,
            one.kind,
            _in_reference(reference, one.kind, span),
            one.peak_probability,
            ANSWERS[one.eeg_arousal],
        )
    if reference is None:
        return
    for kind in reference.truth:
        ours = np.rint(found.get(kind, np.empty((0, 2)))).astype(int)
        is_found = covered(ours, len(reference.truth[kind]))
        for start, stop in reference.spans(kind).tolist():
            if not is_found[start:stop].any():
                yield Row(start, stop - start, kind, "missed")


def write_night_report(
    path: Path, recording: Recording, estimates: Estimates, night: Night, warnings: Sequence[str]
) -> None:
    labels, origin = recording.labels, recording.start.second
    reference = Reference.of(recording, labels) if labels and labels.tasks else None
    theirs = {kind: reference.spans(kind) for kind in reference.truth} if reference else {}
    found = {
        kind: night.spans(kind)
        for kind in KINDS
        if OUTPUT_OF[kind] in estimates.source_models or night.select(kind)
    }
    outputs = {"arousal": estimates.event_arousal[recording.middles_of_seconds()], **estimates.side}
    traces, reviewed = signal_traces(recording), labels.events if labels else {}
    viewer = {
        "seconds": recording.duration_seconds,
        "origin": origin or 0,
        "map": [night_figures.LEFT, night_figures.WIDTH],
        "traces": traces,
        "record": recording.name,
        # Tells this night's choices in the browser from those of another night of the same name.
        "key": digest(recording.name, recording.sample_count, [trace["levels"][:4000] for trace in traces]),
        "reviewed": {name: reviewed[name].tolist() for name in (ACCEPTED, REJECTED) if name in reviewed},
        "outputs": [
            packed(kind, outputs[OUTPUT_OF[kind]], 1)
            for kind in found
            if OUTPUT_OF[kind] in estimates.source_models
        ],
        "found": {kind: spans.round(2).tolist() for kind, spans in found.items()},
        "reference": {kind: spans.tolist() for kind, spans in theirs.items()},
        "colours": KIND_COLOURS | {"off": night_figures.OFF_COLOUR},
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
        rows=sorted(_rows(night, found, reference)),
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
