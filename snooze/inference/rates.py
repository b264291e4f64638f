"""Where in the night each value of an answer lies: by its stated rate, or by the one round step that fits."""

import math
import os
from fractions import Fraction
from numbers import Real

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.errors import UsageError
from snooze.records.recording import Recording

_ROUND_SECONDS = (1, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 12.5, 15, 20, 25, 30, 60)
_ROUND_RATES = (2, 3, 4, 5, 8, 10, 16, 20, 25, 32, 40, 50, 64, 100, 125, 128, 200, 250, 256)
_LONGEST_STRIDE = 13  # a network's step is often 2 to this power of samples, or fewer
_EPOCH_SECONDS = 30
_MOST_MISSING = 0.1  # of the night
_HOW_TO_STATE = "state how many values it has a second, as vec:DIR@RATE or, in code, as (probabilities, rate)"


def split_rate(text: str) -> tuple[str, float | None]:
    """Part DIR@RATE, as in answers@1 or answers@1/30. A folder's own name may hold an @."""
    folder, at, typed = text.rpartition("@")
    if not at or os.path.isdir(os.path.expanduser(text)):  # noqa: PTH111, PTH112 - these never raise
        return text, None
    try:
        rate = float(Fraction(typed))
    except (ValueError, ZeroDivisionError, OverflowError):
        rate = 0
    if rate <= 0:
        raise UsageError(f"{text}: after the @ give the values a second, such as 1, 200 or 1/30")
    # As it stands, 0.0333 would put the end of a night half a minute late.
    decimals = typed.partition(".")[2]
    if len(decimals.lstrip("0")) >= 2:
        meant = (1 / seconds for seconds in _ROUND_SECONDS if round(1 / seconds, len(decimals)) == rate)
        rate = next(meant, rate)
    return folder, rate


def on_samples(values: Array, rate: object, recording: Recording) -> tuple[Array, list[Note]]:
    """Give each sample of the night its value, as float32, and warn where that took a guess.

    Raises:
        ValueError: These are not the night's probabilities. The message reads on from "the result".
    """
    if values.dtype.kind not in "biuf":
        raise ValueError(f"holds {values.dtype} values, and not numbers")
    if values.ndim != 1 or not len(values):
        raise ValueError(f"has the shape {values.shape}, and not one dimension of values")
    step, notes = step_of(len(values), rate, recording)
    # What lies beyond the night's end may be any padding.
    starts = np.ceil(np.round(np.arange(min(len(values), recording.sample_count / step + 1)) * step, 6))
    starts = starts[starts < recording.sample_count].astype(np.intp)
    used = values[: len(starts)]
    _check_probabilities(used)
    return np.repeat(used.astype(np.float32), np.diff(starts, append=recording.sample_count)), notes


def step_of(count: int, rate: object, recording: Recording) -> tuple[float, list[Note]]:
    """Say how many samples each of `count` values stands for, and warn where that is a guess."""
    if rate is not None:
        return _stated_step(count, rate, recording)
    sample_count = recording.sample_count
    if count == sample_count:
        return 1, []
    fitting = _fitting_steps(count, recording)
    if len(fitting) == 1:
        return fitting[0], []
    if count > sample_count:
        raise ValueError(f"has {count} values for {sample_count} samples; {_HOW_TO_STATE}")
    stretched = sample_count / count
    steps = _round_steps(recording.sampling_frequency)
    nearest = min(steps, key=lambda step: abs(math.log(step / stretched)))
    step = max(fitting, key=lambda step: abs(step - stretched), default=nearest)
    shift = abs(sample_count - count * step)
    guess = Note(
        f"{count} values with no stated rate were stretched over {recording.duration_seconds:g} s; if they "
        f"are {step / recording.sampling_frequency:g} s apart, that shifts the night's end by "
        f"{shift / recording.sampling_frequency:.1f} s; {_HOW_TO_STATE}"
    )
    return stretched, [guess]


def _stated_step(count: int, rate: object, recording: Recording) -> tuple[float, list[Note]]:
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
        raise ValueError(f"states the rate {rate!r}, which is not a positive number of values a second")
    seconds = 1 / float(rate)
    step = seconds * recording.sampling_frequency
    missing = recording.duration_seconds - count * seconds
    slack = max(seconds, _EPOCH_SECONDS) + 1e-6
    # What lies beyond the night is padding, unless all the values fill the night at another rate.
    is_suspect = missing < -slack and bool(_fitting_steps(count, recording, within=0.999))
    if missing <= slack and not is_suspect:
        return step, []
    cover = (
        f"{count} values at {float(rate):g} a second, which cover {count * seconds:g} s of the night's "
        f"{recording.duration_seconds:g} s"
    )
    if is_suspect:
        return step, [Note(f"there are {cover}; the rest were dropped as padding, so check the rate")]
    if missing > _MOST_MISSING * recording.duration_seconds:
        raise ValueError(f"has {cover}; check the rate")
    return step, [Note(f"there are {cover}, so the last value stands for the rest")]


def _fitting_steps(count: int, recording: Recording, within: float = 1) -> list[float]:
    steps = _round_steps(recording.sampling_frequency)
    return [step for step in steps if abs(count - recording.sample_count / step) <= within + 1e-9]


def _round_steps(sampling_frequency: float) -> list[float]:
    """List in samples the steps that people choose: usual rates and windows, and networks' strides."""
    steps = [sampling_frequency / rate for rate in _ROUND_RATES if rate <= sampling_frequency]
    steps += [seconds * sampling_frequency for seconds in _ROUND_SECONDS]
    steps += [2.0**power for power in range(_LONGEST_STRIDE + 1)]
    return sorted(set(steps))


def _check_probabilities(values: Array) -> None:
    is_probability = (values >= 0) & (values <= 1)
    if not is_probability.all():
        index = int(np.argmin(is_probability))
        value = "NaN" if np.isnan(values[index]) else f"{values[index]:g}"
        raise ValueError(f"holds {value} at index {index}, which is not a probability from 0 to 1")
