"""Real wake and deep sleep from other people, spliced into the EEG of stitched records.

The clips hold no wake, and the other people no light sleep. So that the source cannot give the label away,
their deep sleep is spliced in too, every stretch passes through a device of its own, and gaps are left out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from snooze.api import record_reader
from snooze.common.arrays import Array
from snooze.common.spans import runs
from snooze.common.tasks import STAGES, WAKE
from snooze.errors import SnoozeError
from snooze.records.channels import EEG, EOG, RATE, Signal
from snooze.records.recording import Recording
from snooze.simulation.distributions import wander
from snooze_training.augmentation.devices import another_device
from snooze_training.data.cache import AugmentedCopy
from snooze_training.data.clips import Clip
from snooze_training.data.label_rows import LABEL_COLUMN_COUNT, SAMPLES_PER_ROW, LabelColumn
from snooze_training.data.records import TrainingRecord

_DEEP = STAGES.index("N3")
_WAKE_CHANCE = 1.0
_DEEP_CHANCE = 0.2
_ALERT_CHANCE = 0.35
_SHORTEST_SECONDS = 25
_FADE = RATE // 2
_CLIP_STAGES = {"N1": 1, "N2": 2, "N3": 3, "REM": 4}

Stretch = tuple[Array, int]  # samples, and their stage


@lru_cache(maxsize=64)
def stretches_of(splice_record: TrainingRecord) -> dict[int, list[Array]]:
    """Return a record's unbroken stretches of wake and of deep sleep."""
    recording, labels = record_reader().labelled(splice_record.path)
    lead = next((recording.signals[name] for name in EEG if name in recording.signals), None)
    if lead is None or labels.stages is None:
        raise SnoozeError(f"{splice_record.path}: a record to splice from needs an EEG lead and stages")
    samples = (np.arange(recording.signal_length) * recording.sampling_frequency / RATE).astype(np.intp)
    stages = labels.stages.take(samples, mode="clip")
    values = lead.values()
    for start, stop in () if lead.gaps is None else lead.gaps.tolist():
        stages[max(start - RATE, 0) : stop + RATE] = -1
    return {
        stage: [values[a:b].copy() for a, b in runs(stages == stage) if b - a >= _SHORTEST_SECONDS * RATE]
        for stage in (WAKE, _DEEP)
    }


@dataclass(frozen=True)
class WakeSplicer:
    """A whole night keeps its own stages, and only gets other leads and another device."""

    splice_records: Sequence[TrainingRecord] = field(repr=False)
    contents: Sequence[str]  # digests of those, which name this augmenter wherever their files lie

    def __call__(
        self, random: Generator, recording: Recording, label_rows: Array, clips: Sequence[Clip]
    ) -> AugmentedCopy:
        leads = [name for name in EEG if name in recording.signals]
        if not clips:
            chosen = random.permutation(leads)[: random.choice([1, 1, 2, 3])]
            signals = {
                name: Signal(another_device(random, recording.signals[name].values())) for name in chosen
            }
            return AugmentedCopy(replace(recording, signals=signals, labels=None), label_rows)
        groups = [list(members) for _, members in groupby(clips, key=lambda clip: clip.group)]
        stretches: list[Stretch] = []
        for index in random.permutation(len(groups)):
            stretches += _sleep(random, recording, leads[0], groups[index])
            for stage, chance in ((WAKE, _WAKE_CHANCE), (_DEEP, _DEEP_CHANCE)):
                for _ in range(random.poisson(chance * len(groups[index]) / 3) if self.splice_records else 0):
                    stretches += self._spliced(random, stage)
        return _joined(recording.name, stretches)

    def _spliced(self, random: Generator, stage: int) -> Iterator[Stretch]:
        held = stretches_of(self.splice_records[int(random.integers(len(self.splice_records)))])[stage]
        if not held:
            return
        lengths = np.array([len(values) for values in held])
        pieces = []
        wanted = RATE * np.clip(random.lognormal(np.log(130), 0.6), 30, 500)
        # In pieces as short as clips, so that wake has as many seams as sleep.
        while wanted > 0:
            values = held[random.choice(len(held), p=lengths / lengths.sum())]
            length = min(int(random.uniform(30, 60) * RATE), len(values))
            start = random.integers(len(values) - length + 1)
            pieces.append(values[start : start + length] - values[start : start + length].mean())
            wanted -= length
        values = _levelled(random, np.concatenate(pieces))
        if stage == WAKE and random.random() < _ALERT_CHANCE:
            values = values + _alertness(random, len(values))
        yield another_device(random, values), stage


def _sleep(random: Generator, recording: Recording, lead: str, clips: Sequence[Clip]) -> Iterator[Stretch]:
    """One sleeper's clips. Some of the EOG, itself a frontal lead, moves the EEG forward on the head."""
    pieces = []
    frontal = random.uniform(0, 0.7) if EOG in recording.signals else 0
    order = [clips[index] for index in random.permutation(len(clips))]
    for clip in order:
        length = int((clip.stop - clip.start) * SAMPLES_PER_ROW * random.uniform(0.6, 1))
        start = clip.start * SAMPLES_PER_ROW + random.integers(
            (clip.stop - clip.start) * SAMPLES_PER_ROW - length + 1
        )
        values = recording.signals[lead].values(start, start + length)
        if frontal:
            values = (1 - frontal) * values + frontal * recording.signals[EOG].values(start, start + length)
        pieces.append(values - values.mean())
    whole = another_device(random, _levelled(random, np.concatenate(pieces)))
    for clip, values in zip(
        order, np.split(whole, np.cumsum([len(piece) for piece in pieces])[:-1]), strict=True
    ):
        # An arousal clip is scored as sleep, whichever stage that is.
        yield values, _CLIP_STAGES.get(clip.kind, _CLIP_STAGES["N1"])


def _levelled(random: Generator, values: Array) -> Array:
    return (values * random.lognormal(0, 0.2) / (np.median(np.abs(values)) or 1)).astype(np.float32)


def _alertness(random: Generator, length: int) -> Array:
    """Blinks, glances and tense muscles, as in someone sitting up. The real wake is of people at rest."""
    count = length // SAMPLES_PER_ROW + 1
    rows = np.arange(length) / SAMPLES_PER_ROW
    blinks = (random.random(count) < random.uniform(0.005, 0.06)) * random.lognormal(2.6, 0.5, count)
    gaze = np.cumsum((random.random(count) < 0.08) * random.normal(0, 3, count))
    slow = (
        random.random() * gaussian_filter1d(blinks, 0.6)
        + gaze
        - gaussian_filter1d(gaze, 8)
        + 1.5 * wander(random, count, 15)
    )
    tension = random.uniform(0, 1.6) * np.exp(
        random.uniform(0.1, 0.5) * wander(random, count, random.uniform(15, 80))
    )
    muscle = np.diff(gaussian_filter1d(random.standard_normal(length + 1), 0.7))
    eyes = random.uniform(0, 2.5) * np.interp(rows, np.arange(count), slow)
    return (eyes + 2 * np.interp(rows, np.arange(count), tension) * muscle).astype(np.float32)


def _joined(name: str, stretches: Sequence[Stretch]) -> AugmentedCopy:
    lengths = [len(values) // SAMPLES_PER_ROW * SAMPLES_PER_ROW - _FADE for values, _ in stretches]
    signal = np.zeros(sum(lengths) + _FADE, np.float32)
    label_rows = np.zeros((len(signal) // SAMPLES_PER_ROW, LABEL_COLUMN_COUNT), np.float32)
    ramp = np.sqrt(np.linspace(0, 1, _FADE, dtype=np.float32))
    start = 0
    for (values, stage), length in zip(stretches, lengths, strict=True):
        faded = values[: length + _FADE].copy()
        faded[:_FADE] *= ramp
        faded[-_FADE:] *= ramp[::-1]
        signal[start : start + len(faded)] += faded
        label_rows[
            start // SAMPLES_PER_ROW : (start + length) // SAMPLES_PER_ROW, LabelColumn.WAKE + stage
        ] = 1
        start += length
    return AugmentedCopy(Recording(name, {EEG[2]: Signal(signal)}, len(signal)), label_rows)
