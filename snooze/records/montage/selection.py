"""Which of a file's signals is which Challenge channel."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from snooze.errors import SnoozeError, UsageError
from snooze.records.channels import BREATHING, CHANNELS, CHIN, ECG, EEG, EOG, SAO2
from snooze.records.formats.stored_record import StoredSignal, microvolts_per, plain_unit
from snooze.records.montage.derivations import CHANNEL_MEANINGS, Derivation, candidates
from snooze.records.montage.signal_labels import plain_labels, read_label
from snooze.system.files import read_text

# Anything slower, in Hz, is a trend.
_LOWEST_ELECTRICAL_RATE = 50
_LOWEST_BREATHING_RATE = 1
_LOWEST_SATURATION_RATE = 0.1
_NOT_A_WAVEFORM = re.compile(r".*(ohm|ω|bpm|rpm|/min|1/s|hz|db|deg.*|°.*)|ms|s|sec|[km]")
_MOST_SUGGESTED = 4
_NUMBERED = re.compile(r"(.+)#([1-9][0-9]{0,3})")


def channel_named(name: str) -> str:
    """The Challenge channel that a user's spelling means."""
    for channel in CHANNELS:
        if any(not derivation.is_stand_in for derivation in candidates(channel, {0: read_label(name)})):
            return channel
    raise UsageError(f"unknown channel {name!r}; the channels are {', '.join(CHANNELS)}")


def read_montage(path: Path) -> dict[str, str]:
    """A cohort's mapping: a line for each channel, as --channel takes it."""
    mapping: dict[str, str] = {}
    for number, line in enumerate(map(str.strip, read_text(path).splitlines()), 1):
        name, equals, label = line.partition("=")
        try:
            if line and not line.startswith("#"):
                if not equals:
                    raise UsageError("expected NAME=LABEL")
                if mapping.setdefault(channel_named(name), label.strip()) != label.strip():
                    raise UsageError(
                        f"{name.strip()} is given twice; write NAME=LABEL|OTHER for a second choice"
                    )
        except UsageError as error:
            raise UsageError(f"{path}: line {number}: {error}") from None
    return mapping


def rank_channels(
    signals: Sequence[StoredSignal], overrides: Mapping[str, str]
) -> tuple[dict[str, list[Derivation]], dict[int, str]]:
    """The ways to get each channel, the best first, and why look-alikes were passed over.

    An override with an empty label leaves its channel out.
    """
    chosen = {channel_named(name): label for name, label in overrides.items()}
    ranked = {channel: _asked_for(signals, label) for channel, label in chosen.items() if label}
    # A reference may serve other channels too.
    free = set(range(len(signals))) - {derivations[0].signal for derivations in ranked.values()}
    plain = plain_labels([_told_apart(signal, signals) for signal in signals])
    labels = {
        n: read_label(plain[n]) for n in sorted(free, key=lambda n: (-signals[n].sampling_frequency, n))
    }
    refused = {}
    for channel in (channel for channel in CHANNELS if channel not in chosen):
        for derivation in candidates(channel, labels):
            parts = [index for index in (derivation.signal, derivation.reference) if index is not None]
            unusable_reasons = {
                index: why for index in parts if (why := _unusable_reason(channel, signals[index]))
            }
            refused.update(unusable_reasons)
            if not unusable_reasons and derivation not in ranked.get(channel, ()):
                ranked.setdefault(channel, []).append(derivation)
    return {channel: ranked[channel] for channel in CHANNELS if channel in ranked}, refused


def _namesakes(signal: StoredSignal, signals: Sequence[StoredSignal]) -> list[int]:
    same = (signal.label, signal.sampling_frequency, signal.unit)
    return [
        n
        for n, signal in enumerate(signals)
        if (signal.label, signal.sampling_frequency, signal.unit) == same
    ]


def _told_apart(signal: StoredSignal, signals: Sequence[StoredSignal]) -> str:
    """Where a label is used twice, the header's transducer field may say which sensor is which."""
    is_shared = sum(other.label == signal.label for other in signals) > 1
    sensor = read_label(signal.transducer)
    is_telling = is_shared and sensor.has("nasal", "thermal") and not sensor.has("other")
    return " ".join([signal.label, *sensor.words]) if is_telling else signal.label


def duplicate_notes(
    signals: Sequence[StoredSignal], taken: Mapping[str, int], overrides: Mapping[str, str]
) -> Iterator[str]:
    numbered = {channel_named(name) for name, label in overrides.items() if _NUMBERED.fullmatch(label)}
    for channel, index in taken.items():
        if len(_namesakes(signals[index], signals)) > 1 and channel not in numbered:
            label = signals[index].label
            number = sum(signal.label == label for signal in signals[: index + 1])
            other = shlex.quote(f"{channel}={label}#{2 if number == 1 else 1}")
            yield (
                f"several signals are labelled {label!r}, and number {number} was taken for {channel}; "
                f"to take another, add --channel {other}"
            )


def _position(signals: Sequence[StoredSignal], label: str) -> int | None:
    matches = [index for index, signal in enumerate(signals) if signal.label == label] or [
        index for index, signal in enumerate(signals) if signal.label.casefold() == label.strip().casefold()
    ]
    if not matches and (numbered := _NUMBERED.fullmatch(label)):
        alike = [
            n for n, signal in enumerate(signals) if signal.label.casefold() == numbered[1].strip().casefold()
        ]
        matches = alike[int(numbered[2]) - 1 :][:1]
    return max(matches, key=lambda index: signals[index].sampling_frequency, default=None)


def _as_derivation(signals: Sequence[StoredSignal], text: str) -> Derivation | None:
    if (whole := _position(signals, text)) is not None:
        return Derivation(whole)
    for sign in re.finditer(" minus |-", text):
        one = _position(signals, text[: sign.start()])
        other = _position(signals, text[sign.end() :])
        if one is not None and other is not None:
            return Derivation(one, other)
    return None


def _asked_for(signals: Sequence[StoredSignal], text: str) -> list[Derivation]:
    """A label, a difference of two, or several such choices parted by |."""
    derivations = [
        derivation
        for choice in ([text] if _as_derivation(signals, text) else text.split("|"))
        if (derivation := _as_derivation(signals, choice))
    ]
    if not derivations:
        raise SnoozeError(f"no signal is labelled {text!r}; the labels are {list_labels(signals)}")
    for index in (
        index
        for derivation in derivations
        for index in (derivation.signal, derivation.reference)
        if index is not None
    ):
        if signals[index].defect:
            raise SnoozeError(f"signal {signals[index].label!r} cannot be used: {signals[index].defect}")
    return derivations


def list_labels(signals: Sequence[StoredSignal]) -> str:
    return ", ".join(repr(signal.label) for signal in signals)


def might_be(channel: str, unused: Collection[StoredSignal]) -> list[str]:
    """Suggest unused labels for a channel: those that point to it, or else those that say nothing."""
    suitable = {
        signal.label: read_label(signal.label) for signal in unused if not _unusable_reason(channel, signal)
    }
    signs = CHANNEL_MEANINGS.get(channel, ("eeg", "site")) + (
        ("belt", "breathing", "pressure") if channel in BREATHING else ()
    )
    rivals = {sign for other, signs in CHANNEL_MEANINGS.items() if other != channel for sign in signs}
    open_labels = {text: label for text, label in suitable.items() if not label.has("other", *rivals)}
    pointing = [text for text, label in open_labels.items() if label.has(*signs)]
    mute = [
        text
        for text, label in open_labels.items()
        if not label.has("site", "eeg", "belt", "breathing", "pressure") and channel != SAO2
    ]
    return (pointing or mute)[:_MOST_SUGGESTED]


def _unusable_reason(channel: str, signal: StoredSignal) -> str:
    """Why a signal with the right label is an impedance, a calibration or a derived trend."""
    unit = plain_unit(signal.unit)
    if signal.defect:
        return signal.defect
    if _NOT_A_WAVEFORM.fullmatch(unit) and not (channel in BREATHING and unit in ("l/min", "degc", "°c")):
        return f"its unit is {signal.unit}"
    if channel in (*EEG, EOG, CHIN, ECG):
        if unit in ("%", "cmh2o", "mbar", "mmhg"):
            return f"its unit is {signal.unit}"
        if signal.sampling_frequency < _LOWEST_ELECTRICAL_RATE:
            kind = "a trend" if microvolts_per(signal.unit) else "no waveform"
            return f"at {signal.sampling_frequency:g} Hz it is {kind}"
    if signal.sampling_frequency < (_LOWEST_SATURATION_RATE if channel == SAO2 else _LOWEST_BREATHING_RATE):
        return f"at {signal.sampling_frequency:g} Hz it is a trend"
    return ""
