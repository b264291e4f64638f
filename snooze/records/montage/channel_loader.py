"""Loading a file's signals as the Challenge's channels. Where a sensor is off, the next choice stands in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snooze.common.arrays import Array, ceil_div
from snooze.common.spans import as_spans, runs, shared_time
from snooze.records.channels import ECG, EEG, RATE, SAO2, ChannelSource, Signal, length_at_200_hz
from snooze.records.conditioning import condition, difference
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.montage.derivations import Derivation
from snooze.records.quality import (
    CLIPPED,
    DROPOUT,
    FLAT,
    FROZEN,
    INVALID,
    LEAST_USABLE_SHARE,
    assess,
    usable_seconds,
)
from snooze.system.threads import thread_map

_SECONDS_WORTH_A_WARNING = _SECONDS_WORTH_A_STAND_IN = 60


@dataclass(frozen=True)
class LoadedChannel:
    """`signal` is None if it never moves."""

    derivation: Derivation
    signal: Signal | None
    source: ChannelSource
    notes: tuple[str, ...] = ()
    stand_ins: tuple[int, ...] = ()  # the file's signals that take over for part of the night


def _seconds(stretches: Sequence[tuple[Any, ...]]) -> float:
    return sum(stop - start for start, stop, *_ in stretches)


def _cause(source: ChannelSource) -> str:
    """Why the sensor was off for longest."""
    if not source.off:
        return INVALID if source.missing else FLAT
    return max(source.off, key=lambda span: span[1] - span[0])[2]


class ChannelLoader:
    def __init__(self, stored: StoredRecord) -> None:
        self._stored = stored
        self._length = length_at_200_hz(stored.sample_count, stored.sampling_frequency)
        self._mismatched: dict[int, int] = {}  # checksums found, by position

    def channels(self, ranked: Mapping[str, Sequence[Derivation]]) -> dict[str, LoadedChannel]:
        found = self._assessed({channel: derivations[0] for channel, derivations in ranked.items()})
        for channel, derivations in ranked.items():
            for derivation in derivations[1:]:
                first = found[channel]
                if first.signal and _seconds(first.source.off) < _SECONDS_WORTH_A_STAND_IN:
                    break
                if derivation.signal not in (first.derivation.signal, *first.stand_ins):
                    found[channel] = _with_stand_in(
                        channel, first, self._assessed({channel: derivation})[channel]
                    )
        return found

    def _assessed(self, derivations: Mapping[str, Derivation]) -> dict[str, LoadedChannel]:
        found = self._derive(derivations)
        marked = assess(
            {name: (loaded.signal, loaded.source) for name, loaded in found.items() if loaded.signal}
        )
        return found | {
            name: replace(found[name], signal=signal, source=source)
            for name, (signal, source) in marked.items()
        }

    def _derive(self, derivations: Mapping[str, Derivation]) -> dict[str, LoadedChannel]:
        # Only saturation and the ECG are conditioned in their own way, so the rest can share a reference.
        def key(channel: str, index: int) -> tuple[int, str]:
            return index, channel if channel in (SAO2, ECG) else ""

        keys = {
            key(channel, n)
            for channel, derivation in derivations.items()
            for n in (derivation.signal, derivation.reference)
            if n is not None
        }
        wanted = sorted({index for index, _ in keys})
        loaded = dict(zip(wanted, self._stored.load(wanted), strict=True)) if wanted else {}
        waiting = {wanted_key: loaded[wanted_key[0]] for wanted_key in sorted(keys)}
        del loaded  # so that each signal's samples are freed as soon as it is resampled

        def conditioned(one: tuple[int, str]) -> tuple[Signal | None, ChannelSource]:
            digital = waiting.pop(one)
            self._verify(one[0], digital)
            return condition(one[1], self._stored.signals[one[0]], digital, self._length)

        ready = dict(zip(sorted(keys), thread_map(conditioned, sorted(keys)), strict=True))

        def combined(channel: str) -> LoadedChannel:
            derivation = derivations[channel]
            reference = None if derivation.reference is None else ready[key(channel, derivation.reference)]
            return _combine(derivation, *ready[key(channel, derivation.signal)], reference)

        return dict(zip(derivations, thread_map(combined, derivations), strict=True))

    def _verify(self, index: int, digital: Array) -> None:
        expected = self._stored.signals[index].checksum
        if expected is not None and (found := int(digital.sum(dtype=np.int16)) % 65536) != expected % 65536:
            self._mismatched[index] = found

    def checksum_notes(self) -> Iterator[str]:
        if self._mismatched:
            signals = [self._stored.signals[index] for index in sorted(self._mismatched)]
            are_swapped = {(signal.checksum or 0) % 65536 for signal in signals} & set(
                self._mismatched.values()
            )
            cause = (
                "the channels are not in the header's order"
                if are_swapped
                else "the file was changed or damaged"
            )
            labels = ", ".join(signal.label for signal in signals)
            mismatch = f"the samples of {labels} disagree with the header's checksums"
            yield f"{mismatch}: {cause}; copy both files again"


def _works_at_all(signal: Signal) -> bool:
    seconds = len(signal.stored) / RATE
    return signal.usable_share * seconds >= min(_SECONDS_WORTH_A_STAND_IN, LEAST_USABLE_SHARE * seconds)


def _with_stand_in(channel: str, first: LoadedChannel, other: LoadedChannel) -> LoadedChannel:
    """Take `other` wherever `first` is off and it is not."""
    if not other.signal or not _works_at_all(other.signal):
        return first
    names = first.source.label, other.source.label
    if not first.signal or not _works_at_all(first.signal):
        note = f"{names[0]!r} is {_cause(first.source)}, so {names[1]!r} is taken for {channel}"
        return replace(other, notes=(note, *other.notes))
    length = len(first.signal.stored)
    is_off, other_is_off = (one.is_off(ceil_div(length, RATE)) for one in (first.signal, other.signal))
    is_taken = is_off & ~other_is_off
    if is_taken.sum() < _SECONDS_WORTH_A_STAND_IN:
        return first
    values = first.signal.without_drift().values()
    taken = other.signal.without_drift().values()
    if channel != SAO2:
        (centre, size) = _level(values, ~is_off)
        (own_centre, own_size) = _level(taken, is_taken)
        taken = (taken - own_centre) * (size / own_size) + centre
    for start, stop in (runs(is_taken) * RATE).tolist():
        values[start:stop] = taken[start:stop]
    left = runs(is_off & other_is_off)
    off = tuple((start, min(stop, length / RATE), _cause(first.source)) for start, stop in left.tolist())
    note = (
        f"{names[0]!r} is off ({_cause(first.source)}) for part of the night, so {names[1]!r} is used for "
        f"{channel} during {is_taken.sum() / 60:.0f} min of it"
    )
    return LoadedChannel(
        first.derivation,
        Signal(values, off=np.minimum(left * RATE, length) if len(left) else None),
        replace(first.source, label=f"{names[0]}, then {names[1]}", off=off),
        (*first.notes, note),
        (*first.stand_ins, other.derivation.signal),
    )


def _level(values: Array, is_counted: Array) -> tuple[float, float]:
    """The median, and the usual distance from it, over the seconds that count."""
    sample = values[::RATE][is_counted]
    centre = float(np.median(sample))
    return centre, float(np.quantile(np.abs(sample - centre), 0.75)) or 1.0


def _combine(
    derivation: Derivation,
    signal: Signal | None,
    source: ChannelSource,
    reference: tuple[Signal | None, ChannelSource] | None,
) -> LoadedChannel:
    if signal and derivation.sign < 0:
        inverted = replace(signal, scale=-signal.scale, offset=-signal.offset)
        return LoadedChannel(derivation, inverted, replace(source, label=f"-({source.label})"))
    if not (signal and reference):
        return LoadedChannel(derivation, signal, source)
    if not (reference[0] and (subtracted := difference(signal, reference[0]))):
        why = "is the same signal" if reference[0] else "is flat"
        return LoadedChannel(
            derivation,
            signal,
            source,
            (f"{reference[1].label!r} {why}, so {source.label!r} is used without it",),
        )
    missing = tuple(sorted({*source.missing, *reference[1].missing}))
    return LoadedChannel(
        derivation,
        subtracted,
        replace(
            source,
            label=f"{source.label} minus {reference[1].label}",
            missing=missing,
            clipped=(*source.clipped, *reference[1].clipped),
        ),
    )


def notes_on(channel: str, derived: LoadedChannel) -> Iterator[str]:
    derivation = derived.derivation
    source = derived.source
    if derived.signal is None:
        yield f"{channel} is {'invalid' if source.missing else 'flat'} throughout and is treated as absent"
        return
    yield from derived.notes
    if derivation.is_stand_in:
        yield f"{source.label!r} stands in for {channel}"
    if derivation.caution:
        yield f"{source.label!r}, taken for {channel}, {derivation.caution}"
    if derived.signal.drift is not None:
        swaying = np.diff(derived.signal.drift).sum() / RATE
        yield f"{channel} drifts, as with sweat, for {swaying:.0f} s, and is filtered for that time"
    if source.missing and not source.off and not derived.stand_ins:
        yield f"{channel} has {_seconds(source.missing):g} s of invalid samples, which were filled in"


def _failed_together(first: ChannelSource, second: ChannelSource) -> bool:
    spans, others = (as_spans(span[:2] for span in source.off) for source in (first, second))
    shared = shared_time(spans, others).clip(0).sum()
    return _cause(first) == _cause(second) and shared >= 0.9 * max(_seconds(first.off), _seconds(second.off))


def _what_followed(names: Sequence[str], signals: Mapping[str, Signal], seconds: int) -> str:
    if not set(names) <= set(EEG):
        return "and the model goes without for that time"
    has_eeg = usable_seconds(signals, EEG, seconds)[signals[names[0]].is_off(seconds)]
    if has_eeg.mean() > 0.9:
        return "and the other EEG leads are used for that time"
    return f"and there is no EEG for {'some of ' if has_eeg.mean() > 0.1 else ''}that time"


def notes_on_time_off(channels: Mapping[str, LoadedChannel], seconds: int) -> Iterator[str]:
    """Tell of the sensors that were off, in one line for those that failed together."""
    signals = {name: loaded.signal for name, loaded in channels.items() if loaded.signal}
    groups: list[list[str]] = []
    for name in signals:
        source = channels[name].source
        if source.off and (_cause(source) == INVALID or _seconds(source.off) >= _SECONDS_WORTH_A_WARNING):
            group = next(
                (group for group in groups if _failed_together(channels[group[0]].source, source)), None
            )
            if group:
                group.append(name)
            else:
                groups.append([name])
    for names in groups:
        source = channels[names[0]].source
        cause = _cause(source)
        verbs = ("is", "has", "holds") if len(names) == 1 else ("are", "have", "hold")
        states = {DROPOUT: f"{verbs[1]} dropouts"}
        states |= {fault: f"{verbs[0]} {fault}" for fault in (FLAT, FROZEN, CLIPPED)}
        time = f"{_seconds(source.off):g} s"
        state = f"{states.get(cause, f'{verbs[2]} only {cause}')} for {time}"
        if cause == INVALID:
            state = f"{verbs[1]} {time} of invalid samples"
        yield (f"{', '.join(names)} {state}, {_what_followed(names, signals, seconds)}")
