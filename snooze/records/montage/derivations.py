"""Every way to make a Challenge channel from a file's labels, the best first."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from snooze.records.channels import ABD, AIRFLOW, CHEST, CHIN, ECG, EOG, SAO2
from snooze.records.montage.signal_labels import SignalLabel

SignalLabels = Mapping[int, SignalLabel]  # by position in the file, the fastest signals first

_FLOWS = ("airflow", "flow", "nasal", "oral", "thermal", "machine", "derived")
# The words that point to each channel. A label that points to two is neither.
CHANNEL_MEANINGS = {
    CHIN: ("chin", "emg"),
    ECG: ("ecg",),
    ABD: ("abdomen",),
    CHEST: ("chest",),
    AIRFLOW: _FLOWS,
    SAO2: ("saturation",),
    EOG: ("eog",),
}
# The nearest first: the neighbours in the 10-10 system, and then the positions of sparser montages.
_STAND_INS = {
    site: others.split()
    for site, others in {
        "f3": "f1 f5 fc3 af3 fpz fz fp1",
        "f4": "f2 f6 fc4 af4 fp2",
        "c3": "c1 c5 fc3 cp3 cz",
        "c4": "c2 c6 fc4 cp4",
        "o1": "po7 po3 pz oz",
        "o2": "po8 po4",
        "e1": "e2",
    }.items()
}
_MASTOIDS = ("m1", "m2")
_PAIRS = (
    "1 2",
    "l r",
    "la ra",
    "plus minus",
    "1 3",
    "2 3",
    "l c",
    "r c",
    "l z",
    "r z",
    "l a",
    "r a",
    "1 z",
    "2 z",
    "z a",
    "1 f",
    "2 f",
)
_ALONE = "is one electrode, used without a reference"


@dataclass(frozen=True)
class Derivation:
    """A channel as `sign * signal - reference`, by position in the file. `caution` is worth a warning."""

    signal: int
    reference: int | None = None
    sign: int = 1
    is_stand_in: bool = False
    caution: str = ""


def candidates(channel: str, labels: SignalLabels) -> Iterator[Derivation]:
    """An exact position always comes before a neighbour, and a label that is understood before a guess."""
    rivals = [sign for other, signs in CHANNEL_MEANINGS.items() if other != channel for sign in signs]
    plain = {index: label for index, label in labels.items() if not label.has("other", *rivals)}
    sided = _perhaps_legs(plain, labels) if channel == CHIN else {}
    plain = {index: label for index, label in plain.items() if index not in sided}
    rule = _RULES.get(channel, _scalp)
    found = list(rule(channel, _with_unknown_words(plain, 0)))
    found += [
        replace(derivation, caution=derivation.caution or "is a guess from part of its label")
        for derivation in rule(channel, _with_unknown_words(plain, 1))
    ]
    yield from sorted(found, key=lambda derivation: derivation.is_stand_in)
    pair = {index: label for index, label in _with_unknown_words(sided, 0).items() if label.has("emg")}
    yield from _pairs(pair, "may be the legs; if so, leave it out with --channel Chin1-Chin2=")


def _perhaps_legs(among: SignalLabels, labels: SignalLabels) -> SignalLabels:
    """Find labels such as "EMG L" and "EMG R", which may be the legs unless other `labels` name those."""
    if any("leg" in label.words for label in labels.values()):
        return {}
    return {
        index: label for index, label in among.items() if label.has("left", "right") and not label.has("chin")
    }


def _with_unknown_words(labels: SignalLabels, count: int) -> SignalLabels:
    return {index: label for index, label in labels.items() if label.unknown_words == count}


def _where(labels: SignalLabels, test: Callable[[SignalLabel], object]) -> list[int]:
    return [index for index, label in labels.items() if test(label)]


def _scalp(channel: str, labels: SignalLabels) -> Iterator[Derivation]:
    site, mastoid = channel.lower().split("-")
    yield from _derivations(site, mastoid, labels, is_stand_in=False)
    if channel == EOG:
        yield from (
            Derivation(index, sign=-1) for index in _where(labels, lambda label: label.sites == ("e2", "e1"))
        )
        yield from map(Derivation, _where(labels, lambda label: label.has("eog") and not label.sites))
    for other in _STAND_INS.get(site, ()):
        yield from _derivations(other, mastoid, labels, is_stand_in=True)
    # With no site named, the first and second leads are taken for central ones.
    numbered = {("eeg",): "c3", ("eeg", "1"): "c3", ("eeg", "2"): "c4"}
    unnamed = _where(labels, lambda label: numbered.get(label.words) == site and not label.unknown_words)
    yield from (Derivation(index, is_stand_in=True) for index in unnamed)


def _derivations(site: str, mastoid: str, labels: SignalLabels, *, is_stand_in: bool) -> Iterator[Derivation]:
    def having(*sites: str) -> list[int]:
        return _where(labels, lambda label: label.sites == sites)

    def derivation(signal: int, reference: int | None = None, sign: int = 1) -> Derivation:
        return Derivation(signal, reference, sign, is_stand_in)

    def differences(reference: str, leads: list[int]) -> Iterator[Derivation]:
        # A mastoid that names its common reference belongs only with leads that name it too.
        pairs = ((label, two) for label in leads for two in having(reference))
        return (
            derivation(label, two)
            for label, two in pairs
            if labels[label].has("common") or not labels[two].has("common")
        )

    (other,) = set(_MASTOIDS) - {mastoid}
    yield from map(derivation, having(site, mastoid))
    yield from (derivation(index, sign=-1) for index in having(mastoid, site))
    yield from differences(mastoid, having(site))
    yield from map(
        derivation, having(site, other) + having(site, *_MASTOIDS) + having(site, *_MASTOIDS[::-1])
    )
    yield from (derivation(index, sign=-1) for index in having(other, site))
    # A lead that names its common reference is usable as it is; a bare one takes whichever mastoid there is.
    yield from differences(other, [index for index in having(site) if not labels[index].has("common")])
    yield from map(derivation, having(site))
    yield from map(
        derivation,
        _where(
            labels,
            lambda label: (
                len(label.sites) == 2 and label.sites[0] == site and label.sites[1] not in _MASTOIDS
            ),
        ),
    )


def _pairs(labels: SignalLabels, caution: str = "") -> Iterator[Derivation]:
    for first, second in map(str.split, _PAIRS):
        firsts, seconds = (
            [n for n, label in labels.items() if label.poles == (pole,)] for pole in (first, second)
        )
        yield from (Derivation(label, other, caution=caution) for label in firsts for other in seconds)


def _chin(channel: str, labels: SignalLabels) -> Iterator[Derivation]:
    chins = {index: label for index, label in labels.items() if label.has("chin")}
    others = {index: label for index, label in labels.items() if label.has("emg") and index not in chins}
    for group in (chins, others):
        yield from map(
            Derivation,
            _where(group, lambda label: len(label.poles) == 2) + _where(group, lambda label: not label.poles),
        )
        yield from _pairs(group)
        yield from (
            Derivation(index, caution=_ALONE) for index in _where(group, lambda label: len(label.poles) == 1)
        )


def _ecg(channel: str, labels: SignalLabels) -> Iterator[Derivation]:
    ecgs = {index: label for index, label in labels.items() if label.has("ecg")}
    yield from map(Derivation, _where(ecgs, lambda label: {"ii", "mlii"} & set(label.words)))
    yield from map(
        Derivation, _where(ecgs, lambda label: len(label.poles) in (0, 2) and not label.has("lead"))
    )
    yield from _pairs(ecgs)
    yield from map(Derivation, _where(ecgs, lambda label: label.has("lead", "digit")))
    yield from (
        Derivation(index, caution=_ALONE) for index in _where(ecgs, lambda label: len(label.poles) == 1)
    )


def _belt(channel: str, labels: SignalLabels) -> Iterator[Derivation]:
    return map(Derivation, _where(labels, lambda label: label.has(*CHANNEL_MEANINGS[channel])))


def _saturation(channel: str, labels: SignalLabels) -> Iterator[Derivation]:
    return map(
        Derivation, _where(labels, lambda label: label.has("saturation") and label.sites in ((), ("o2",)))
    )


def _airflow_rank(label: SignalLabel) -> tuple[int, str] | None:
    """Nasal pressure comes before a thermistor: it shows the limited flow that marks a target arousal."""
    if label.has("machine"):
        is_flow = label.has("flow", "airflow") or "cflow" in label.words
        return (
            (8, "is a CPAP machine's flow, which is only noise while the machine is off") if is_flow else None
        )
    if label.has("derived", "belt"):
        return (7, "is derived from the belts") if label.has("flow", "derived") else None
    if label.has("thermal") or (label.has("flow") and "th" in label.words):
        return 3, ""
    if label.has("oral") and not label.has("nasal"):
        return 5, "senses the mouth only"
    if label.has("nasal") or (label.has("pressure") and label.has("flow", "airflow")):
        return 1, ""
    if label.has("airflow", "flow"):
        return 0 if label.has("airflow") else 2, ""
    return (6, "is taken for nasal pressure, but may be a CPAP machine's") if label.has("pressure") else None


def _airflow(channel: str, labels: SignalLabels) -> Iterator[Derivation]:
    ranked = [
        (rank, index)
        for index, label in labels.items()
        if (not label.sites or label.has("airflow")) and (rank := _airflow_rank(label))
    ]
    return (
        Derivation(index, caution=caution)
        for (_, caution), index in sorted(ranked, key=lambda pair: pair[0][0])
    )


_RULES = {CHIN: _chin, ECG: _ecg, ABD: _belt, CHEST: _belt, AIRFLOW: _airflow, SAO2: _saturation}
