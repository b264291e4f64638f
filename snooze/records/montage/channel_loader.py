"""From a file's signals to the Challenge's channels. A choice that turns out dead gives way to the next."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from snooze.arrays import Array
from snooze.records.channels import ECG, SAO2, ChannelSource, Signal, length_at_200_hz
from snooze.records.conditioning import condition, difference
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.montage.derivations import Derivation
from snooze.system.threads import thread_map

_FLAT_SECONDS_WORTH_A_WARNING = 120
_DEAD_SHARE = 0.9


@dataclass(frozen=True)
class LoadedChannel:
    """`signal` is None if it never moves."""

    derivation: Derivation
    signal: Signal | None
    source: ChannelSource
    notes: tuple[str, ...] = ()


def _seconds(stretches: Sequence[tuple[float, float]]) -> float:
    return sum(stop - start for start, stop in stretches)


class ChannelLoader:
    def __init__(self, stored: StoredRecord) -> None:
        self._stored = stored
        self._length = length_at_200_hz(stored.sample_count, stored.sampling_frequency)
        self._mismatched: dict[int, int] = {}  # checksums found, by position

    def channels(self, ranked: Mapping[str, Sequence[Derivation]]) -> dict[str, LoadedChannel]:
        found = self._derive({channel: derivations[0] for channel, derivations in ranked.items()})
        for channel, first in list(found.items()):
            for derivation in ranked[channel][1:] if self._is_dead(first) else ():
                if derivation.signal != first.derivation.signal and not self._is_dead(
                    other := self._derive({channel: derivation})[channel]
                ):
                    state = (
                        "flat" if _seconds(first.source.flat) >= _seconds(first.source.missing) else "invalid"
                    )
                    note = (
                        f"{first.source.label!r} is {state}, so {other.source.label!r} is taken for {channel}"
                    )
                    found[channel] = replace(other, notes=(note, *other.notes))
                    break
        return found

    def _is_dead(self, derived: LoadedChannel) -> bool:
        lost = _seconds(derived.source.flat) + _seconds(derived.source.missing)
        return (
            not derived.signal
            or lost >= _DEAD_SHARE * self._stored.sample_count / self._stored.sampling_frequency
        )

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
        waiting = {one: loaded[one[0]] for one in sorted(keys)}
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
            are_swapped = {(one.checksum or 0) % 65536 for one in signals} & set(self._mismatched.values())
            cause = (
                "the channels are not in the header's order"
                if are_swapped
                else "the file was changed or damaged"
            )
            labels = ", ".join(one.label for one in signals)
            mismatch = f"the samples of {labels} disagree with the header's checksums"
            yield f"{mismatch}: {cause}; copy both files again"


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
        replace(source, label=f"{source.label} minus {reference[1].label}", missing=missing),
    )


def notes_on(channel: str, derived: LoadedChannel) -> Iterator[str]:
    derivation, source = derived.derivation, derived.source
    if derived.signal is None:
        yield f"{channel} is {'invalid' if source.missing else 'flat'} throughout and is treated as absent"
        return
    yield from derived.notes
    if derivation.is_stand_in:
        yield f"{source.label!r} stands in for {channel}"
    if derivation.caution:
        yield f"{source.label!r}, taken for {channel}, {derivation.caution}"
    if missing := _seconds(source.missing):
        yield f"{channel} has {missing:g} s of invalid samples, which were filled in"
    if (flat := _seconds(source.flat)) >= _FLAT_SECONDS_WORTH_A_WARNING:
        yield f"{channel} is flat for {flat:g} s"
