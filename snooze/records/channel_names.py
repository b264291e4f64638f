"""Which of a file's signals is which Challenge channel."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from snooze.errors import SnoozeError, UsageError
from snooze.records.recording import ABD, AIRFLOW, BREATHING, CHANNELS, CHEST, CHIN, ECG, EEG, EOG, SAO2
from snooze.records.stored import StoredSignal
from snooze.records.units import microvolts_per, plain_unit

# Patterns cover the whole label, so "ECG Impedance" and "Flow Limitation" match nothing.
_EFFORT = "(?:RESP|RESPIRATION|RESPIRATORY|RES|EFFORT|RIP|BELT|MOVEMENT)*"
_SPELLINGS = {
    CHIN: [
        "(?:EMG)?(?:CHIN(?:1(?:CHIN)?[23]|2(?:CHIN)?3|[LRZ]CHIN[RAZ])?|SUBMENTAL(?:IS)?|MENTAL(?:IS)?|KINN)(?:EMG)?",
        "EMG1(?:EMG)?[23]",
        "(?:EMG)?CHIN[123LRZA](?:REF)?|[LRC]CHIN|EMG",
    ],
    ABD: [f"{_EFFORT}(?:ABD|ABDO|ABDM|ABDOM|ABDOMEN|ABDOMINAL|ADDOME){_EFFORT}"],
    CHEST: [f"{_EFFORT}(?:CHEST|THO|THOR|THORAX|THORACIC|RIBCAGE|TORACE){_EFFORT}"],
    AIRFLOW: [
        "(?:RESP)?AIRFLOW",
        "(?:RESP)?(?:NASAL(?:PRESSURE|PRES|FLOW|AIRFLOW|CANNULA)?|CANNULA(?:FLOW)?|PTAF|PFLOW)",
        "(?:RESP)?(?:FLOW(?:PATIENT)?|ORONASAL(?:FLOW)?)",
        "(?:RESP|FLOW)?(?:THERM|THERMISTOR|THERMOCOUPLE)|CFLOW|CPAPFLOW",
    ],
    SAO2: ["(?:SAO2|SPO2|OSAT|O2SAT|(?:OXYGEN|O2)?SATURATION){1,2}"],
    ECG: [
        "(?:E[CK]G){1,2}(?:II|1(?:E[CK]G)?2|2E[CK]G1|LE[CK]GR|LARA)?",
        "(?:E[CK]G){1,2}(?:I|III|[123LR]|V[1-6]|MLII)(?:REF)?",
    ],
}
_ELECTRODE_PAIRS = {CHIN: ["CHIN", "EMGCHIN", "EMG"], ECG: ["ECG", "EKG"]}

# A channel's own site, then the sites that may stand in for it.
_SITES = {
    "F3-M2": ("F3", "FPZ|FZ|FP1"),
    "F4-M1": ("F4", "FP2"),
    "C3-M2": ("C3", "CZ"),
    "C4-M1": ("C4", "C4"),
    "O1-M2": ("O1", "PZ|OZ"),
    "O2-M1": ("O2", "O2"),
    EOG: ("E1|LOC|EOG1|EOGL|EOGLEFT|LEOG", "E2|ROC|EOG2|EOGR|EOGRIGHT|REOG|EOGHORIZONTAL|EOGH|HEOG|EOG"),
}
_PREFIX = "(?:EEG|EOG)?"
_COMMON = "(?:REF|LE|AVG|GND)?"
_ANY_REFERENCE = "(?:[MA][12]|[MA]1[MA]2|REF|LE|AVG|GND|CZ|OZ|FPZ|PZ|[CO][1-4]|E2|ROC|LOC)?"

_LOWEST_ELECTRICAL_RATE = 50
_NOT_A_WAVEFORM = re.compile(r".*(ohm|ω|bpm|rpm|/min|1/s|hz|db|deg.*|°.*)|ms|s|sec|[km]")


@dataclass(frozen=True)
class Pick:
    """A channel as `sign * signal - reference`, by position in the file."""

    signal: int
    reference: int | None = None
    sign: int = 1
    is_stand_in: bool = False


def channel_named(name: str) -> str:
    """The Challenge channel that a user's spelling means."""
    unknown_signal = StoredSignal(name, 200, "")
    for channel in CHANNELS:
        if any(not pick.is_stand_in for pick in _candidates(channel, {0: _compact(name)}, [unknown_signal])):
            return channel
    raise UsageError(f"unknown channel {name!r}; the channels are {', '.join(CHANNELS)}")


def pick_channels(
    signals: Sequence[StoredSignal], overrides: Mapping[str, str]
) -> tuple[dict[str, Pick], dict[int, str]]:
    """The best signal for each channel, and why look-alikes were passed over.

    An override with an empty label leaves its channel out.
    """
    chosen = {channel_named(name): label for name, label in overrides.items()}
    picks = {channel: Pick(_find_label(signals, label)) for channel, label in chosen.items() if label}
    taken = {pick.signal for pick in picks.values()}
    names = {index: _compact(signal.label) for index, signal in enumerate(signals) if index not in taken}
    refused = {}
    for channel in CHANNELS:
        if channel in chosen:
            continue
        for pick in _candidates(channel, names, signals):
            parts = [index for index in (pick.signal, pick.reference) if index is not None]
            objections = {index: why for index in parts if (why := _objection(channel, signals[index]))}
            refused.update(objections)
            if not objections:
                picks.setdefault(channel, pick)
    return {channel: picks[channel] for channel in CHANNELS if channel in picks}, refused


def _compact(label: str) -> str:
    return re.sub(r"[\W_]", "", label.upper()).removeprefix("PSG")


def _find_label(signals: Sequence[StoredSignal], label: str) -> int:
    matches = [index for index, signal in enumerate(signals) if signal.label == label] or [
        index for index, signal in enumerate(signals) if signal.label.casefold() == label.strip().casefold()
    ]
    if not matches:
        raise SnoozeError(f"no signal is labelled {label!r}; the labels are {list_labels(signals)}")
    best = max(matches, key=lambda index: signals[index].sampling_frequency)
    if signals[best].defect:
        raise SnoozeError(f"signal {label!r} cannot be used: {signals[best].defect}")
    return best


def list_labels(signals: Sequence[StoredSignal]) -> str:
    return ", ".join(repr(signal.label) for signal in signals)


def _candidates(channel: str, names: Mapping[int, str], signals: Sequence[StoredSignal]) -> Iterator[Pick]:
    """Every way to get `channel`, best first."""

    def matching(pattern: str) -> list[int]:
        found = [index for index, name in names.items() if re.fullmatch(pattern, name)]
        return sorted(found, key=lambda index: -signals[index].sampling_frequency)

    def differences(first: str, second: str) -> list[Pick]:
        return [Pick(one, other) for one in matching(first + _COMMON) for other in matching(second + _COMMON)]

    if channel in _SITES:
        site, stand_ins = (f"(?:{pattern})" for pattern in _SITES[channel])
        mastoid = f"[MA]{channel[-1]}"
        yield from map(Pick, matching(_PREFIX + site + mastoid))
        yield from (Pick(index, sign=-1) for index in matching(_PREFIX + mastoid + site))
        yield from differences(_PREFIX + site, _PREFIX + mastoid)
        yield from map(Pick, matching(_PREFIX + site + _ANY_REFERENCE))
        if channel == EOG:
            yield from map(Pick, matching("EOGHORIZONTAL|EOGH|HEOG|EOG"))
        yield from (Pick(index, is_stand_in=True) for index in matching(_PREFIX + stand_ins + _ANY_REFERENCE))
        if channel == "C3-M2":
            yield from (Pick(index, is_stand_in=True) for index in matching("EEG1?"))
        return
    *ready_made, last_resort = _SPELLINGS[channel]
    for pattern in ready_made:
        yield from map(Pick, matching(pattern))
    for stem in _ELECTRODE_PAIRS.get(channel, []):
        yield from differences(stem + "1", stem + "2")
    yield from map(Pick, matching(last_resort))


def _objection(channel: str, signal: StoredSignal) -> str:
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
    return ""
