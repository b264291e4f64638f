"""One model on one labelled night. Nothing here knows of any other model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from snooze.cohort.reading import NightFiles
from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.spans import runs
from snooze.common.tasks import ANY_AROUSAL, UNSTAGED
from snooze.evaluation.events import FLAG, ArousalTrace, EventJudge, JudgedEvents, Threshold
from snooze.inference.estimates import Estimates, estimate, usable_sources
from snooze.inference.model import FrozenModel
from snooze.metrics.counts import Counts
from snooze.metrics.detection import APNEA, TARGET, WAKE
from snooze.metrics.event_scores import Reference
from snooze.metrics.timeline import build_timeline, notes_on_lost_signal
from snooze.metrics.vec import to_levels
from snooze.records.recording import Recording

_OVERVIEW_STEPS = 1000
_WHEN_UNUSABLE = {
    "arousal": "no events are listed",
    "wake": "events in wake are not removed",
    "apnea": "events at apneas are not removed",
}


@dataclass(frozen=True)
class Overview:
    """A night as coarsely as a page can show it.

    Attributes:
        peaks: The highest probability, in per cent, in each of its equal steps.
        targets: The spans in seconds of the target arousals.
        unscored: The spans in seconds that the Challenge's score leaves out.
    """

    duration_seconds: float
    peaks: Array
    targets: Array
    unscored: Array


@dataclass(frozen=True)
class ModelResult:
    """One model on one night.

    Attributes:
        side_counts: Wake and apnea, where the night labels them and the model itself gives them.
        events: By kind, for the kinds that the model itself gives.
        borrowed: The other model that supplied wake or apnea to shape its events, by output.
        digest: That of the night's samples, if the model read them.
        targets_are_reras: False where a lab's other arousals are targets too.
        is_scored: False for a night that the model failed on, or was never given.
    """

    counts: Counts
    seconds: float = 0.0
    side_counts: Mapping[str, Counts] = field(default_factory=dict)
    events: Mapping[str, JudgedEvents] = field(default_factory=dict)
    borrowed: Mapping[str, str] = field(default_factory=dict)
    overview: Overview | None = None
    notes: Sequence[Note] = ()
    digest: str | None = None
    was_trained_on: bool = False
    targets_are_reras: bool = True
    is_scored: bool = True

    def needs_trace(self, threshold: float | None) -> bool:
        """Say whether that threshold would list other target arousals than these."""
        return TARGET in self.events and threshold not in (None, self.events[TARGET].threshold.value)

    def at_threshold(self, threshold: float | None, trace: ArousalTrace | None) -> "ModelResult":
        """Return the result with the user's threshold for target arousals, if there is one."""
        if threshold is None or TARGET not in self.events:
            return self
        chosen = Threshold(threshold, FLAG)
        if self.needs_trace(threshold):
            assert trace
            events = trace.events(chosen)
        else:
            events = replace(self.events[TARGET], threshold=chosen)
        return replace(self, events={**self.events, TARGET: events})


NOT_SCORED = ModelResult(Counts.empty(), is_scored=False)


class LabelledNight:
    """A night's labels, and its signals once a model asks for them."""

    def __init__(self, files: NightFiles) -> None:
        self.files = files
        self.header, self.labels = files.read_labelled(signals=False)
        self.reference = Reference.of(self.header, self.labels)
        middles = self.header.middles_of_seconds()
        stages = self.labels.stages
        self.stages = np.full(len(middles), UNSTAGED, np.int8) if stages is None else stages[middles]

    @cached_property
    def _with_signals(self) -> Recording:
        return self.files.read_unlabelled()

    @cached_property
    def _without_signals(self) -> Recording:
        # It keeps its path, by which a folder of answers tells nights of one name apart.
        return self.files.read_unlabelled(signals=False)

    def score(
        self, model: FrozenModel, *, scores_unusable: bool = False
    ) -> tuple[ModelResult, ArousalTrace | None]:
        """Run a model, and score its probabilities as a .vec would round them.

        Answers never see the signals, even if another model has read them, since compact would then
        shape their events.
        """
        recording = self._with_signals if model.needs_signals else self._without_signals
        estimates = estimate(model, recording)
        levels = to_levels(estimates.arousal)
        sources = usable_sources(model, recording)
        events, trace = self._events(recording, estimates, sources, levels)
        side_counts = {
            task: Counts.of_levels(self.reference.truth[task], to_levels(values))
            for task, values in estimates.unchecked_side.items()
            if task in self.reference.truth and (task in sources or scores_unusable)
        }
        digest = self.files.samples_digest if model.needs_signals else None
        result = ModelResult(
            Counts.of_levels(self.labels.arousals, levels),
            estimates.seconds,
            side_counts,
            events,
            borrowed={output: estimates.source_models[output] for output in estimates.borrowed},
            overview=self._overview(trace.levels if trace else levels),
            notes=self._notes(recording, estimates),
            digest=digest,
            was_trained_on=model.was_trained_on(recording.name, digest),
            targets_are_reras=self._targets_are_reras,
        )
        return result, trace

    @property
    def _targets_are_reras(self) -> bool:
        return self.labels.are_mostly_reras and self.files.reader.scoring.target != ANY_AROUSAL

    def _events(
        self, recording: Recording, estimates: Estimates, sources: Mapping[str, FrozenModel], levels: Array
    ) -> tuple[dict[str, JudgedEvents], ArousalTrace | None]:
        """Judge each kind of event that the model itself gives and that the night has labels for."""
        timeline = build_timeline(recording, estimates.side, estimates.thresholds)
        found = {
            kind: spans.clip(0, recording.duration_seconds) for kind, spans in timeline.estimated.items()
        }
        judge = EventJudge(self.reference, self.stages, found.get(WAKE))
        events = {}
        trace = None
        if "arousal" in sources and TARGET in self.reference.truth:
            if estimates.repaired_arousal is not None:
                levels = to_levels(estimates.repaired_arousal)
            trace = ArousalTrace(levels, recording.sampling_frequency, timeline.left_out(), judge)
            threshold = Threshold.of(sources["arousal"], "arousal")
            events[TARGET] = trace.events(threshold, estimates.event_arousal)
        if APNEA in sources and APNEA in self.reference.truth:
            threshold = Threshold.of(sources[APNEA], APNEA)
            events[APNEA] = judge.judge(APNEA, found[APNEA], estimates.side[APNEA], 1, threshold)
        return events, trace

    def _overview(self, levels: Array) -> Overview:
        duration = self.header.duration_seconds
        step_count = min(_OVERVIEW_STEPS, math.ceil(duration), len(levels))
        starts = np.arange(step_count) * len(levels) // step_count
        peaks = np.rint(np.maximum.reduceat(levels, starts) / 10).astype(np.uint8)
        labels = self.labels.arousals[self.header.middles_of_seconds()]
        return Overview(duration, peaks, runs(labels > 0), runs(labels < 0))

    def _notes(self, recording: Recording, estimates: Estimates) -> list[Note]:
        """Warn of the night as this model saw it. What it borrows is told once for all nights."""
        notes = [*recording.notes, *self.files.reader.notes_on_truth(self.header), *estimates.stand_in_notes]
        if recording.signals:
            notes += [Note(f"{why}, so {_WHEN_UNUSABLE[name]}") for name, why in estimates.unusable.items()]
        if self._targets_are_reras and not estimates.finds_reras:
            notes.append(Note(f"{estimates.model} learned all arousals, so it lists the other kinds too"))
        notes += notes_on_lost_signal(recording.without_signal)
        return list(dict.fromkeys(notes))
