"""What a signal's label says, word by word: its sensor, its sites, its side and its reference.

To teach Snooze a new spelling, add it to WORDS.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

# The positions of the 10-10 system, by row from the front of the head, and then the ears and the eyes.
_ROWS = {
    "n": "z", "fp": "z 1 2", "af": "z 1 2 3 4 5 6 7 8 9 10", "f": "z 1 2 3 4 5 6 7 8 9 10",
    "fc": "z 1 2 3 4 5 6", "ft": "7 8 9 10", "c": "z 1 2 3 4 5 6", "t": "3 4 5 6 7 8 9 10",
    "cp": "z 1 2 3 4 5 6", "tp": "7 8 9 10",
    "p": "z 1 2 3 4 5 6 7 8 9 10", "po": "z 1 2 3 4 5 6 7 8 9 10", "o": "z 1 2 9 10", "i": "z 1 2",
}  # fmt: skip
_SITES = [row + place for row, places in _ROWS.items() for place in places.split()]
_SITES += ["m1", "m2", "a1", "a2", "e1", "e2", "loc", "roc"]
# A position of the finer 10-5 system, such as FCC3h, must not be read as one that its name ends with.
_BETWEEN_SITES = re.compile(r"(afp|aff|ffc|fft|fcc|ftt|ccp|ttp|cpp|tpp|ppo|poo|oi)(\d+|z)h?|[a-z]{1,2}\d+h")
_SAME_SITE = {"a1": "m1", "a2": "m2", "loc": "e1", "roc": "e2"}

# By meaning, in lower case and without accents. A word may have several meanings.
WORDS = {
    "eeg": "eeg",
    "eog": "eog eye eyes oeil auge occhio heog",
    "emg": "emg",
    "chin": "chin submental submentalis submento subm subment mental mentalis ment mento menton kinn kin "
    "milo mylo",
    "ecg": "ecg ekg",
    "abdomen": "ab vab abd abdo abdm abdom abdomen abdominal abdominale addome adddome addominale bauch "
    "abdominaux buik",
    "chest": "chest rc vth tho thor thora thorax thoracic thoracique thrx thx thorac torace toracico torax "
    "rib ribs ribcage brust borst",
    "belt": "effort eff rip belt band respitrace inductance movement mvmt piezo sangle gurt",
    "breathing": "resp res respiration respiratory atmung",
    "airflow": "airflow",
    "flow": "flow flo air flusso flujo flux debit fluss atemfluss oronasal",
    "nasal": "nasal nas nose nasale naf np npt npre npres npress ptaf pflow cannula canula canule can "
    "nasendruck staudruck neusdruk lunette lunettes",
    "oral": "oral mouth",
    "thermal": "therm ther thermo thermal thermistor thermister thermocouple thermistance termistore "
    "thermique thermocoup thermocan termistor tflow",
    "pressure": "pres press pressure druck pression pressione",
    "machine": "cpap pap cflow mask bipap apap ppc xpap",
    "auxiliary": "aux",
    "derived": "xflow crip",
    "saturation": "spo2 sao2 so2 sp02 sa02 osat o2sat sat saturation saturazione saturatie "
    "sattigung oxygen oximetry",
    "left": "l lt left li links gauche g sin sx sinistro izq",
    "right": "r rt right re rechts droit d dx destro der",
    "pole": "c z a f ctr center centre la ra ll plus minus",
    "lead": "i ii iii mlii v1 v2 v3 v4 v5 v6 avl avr avf",
    "common": "ref le avg gnd cle ler car average",
    "filler": "psg pol patient new sensor signal oro th horiz horizontal h lead derivation raw ch channel "
    "ext external resmed",
    # These make it something else, whatever its other words are.
    "other": (
        "imp impedance impedanz cal calibration off offset status stat quality rate limitation limit lim "
        "flattening snore snoring schnarch leg legs lat rat tib tibial tibialis ant plm arm jambe bein "
        "masseter deltoide diaphragm intercostal sum summe phase volume vol tidal leak co2 etco2 capno "
        "pleth pulse puls hr rr heart beat trend rms envelope event events position pos "
        "vertical vertic veog upper lower ipap epap temp"
    ),
}
# What punctuation would otherwise part or hide.
_JOINED = {
    r"\+$": " plus",
    r"(?<=\w)-$": " minus",
    r"\b(c|p|t|air)[\W_]?flow?(?![a-z])": r"\1flow",
    r"\bc[\W_]?press?\b": "cpap pressure",
    r"\bn/o\b": "oronasal",
    r"\.\d+m?s$": "",  # ResMed ends a label with its sampling interval
    r"\b(s[ap])[\W_]o2": r"\1o2",
    r"\b0([12])(?=[-:])": r"o\1",
}

# What such labels mean, and their context: labels of which a file must have at least so many.
_COHORTS = {
    "SHHS": (
        {"eeg": "C4-M1", "eegsec": "C3-M2", "eeg2": "C3-M2"},
        ("eeg thorres abdores eogl eogr newair oxstat", 4),
    ),
    "MESA": (
        {"eeg1": "Fz-Cz", "eeg2": "Oz-Cz", "eeg3": "C4-M1"},
        ("eeg1 eeg2 eeg3 eogl eogr thor abdo therm pres oxstatus dhr", 7),
    ),
    "Apnea-ECG": ({"respc": "Chest", "respa": "Abdomen", "respn": "Oronasal"}, ("respc respa respn", 2)),
    "Nox A1": (
        {"1": "Chin 1", "2": "Chin 2", "f": "Chin F", "12": "Chin 1-2", "1f": "Chin 1-F", "2f": "Chin 2-F"},
        ("f 1f 2f", 1),
    ),
}
_MEANINGS = {
    word: {meaning for meaning, words in WORDS.items() if word in words.split()}
    for word in " ".join(WORDS.values()).split()
}

_MEANINGS |= {site: {"site"} for site in _SITES} | {digit: {"digit"} for digit in "0123456789"}
_LONGEST_WORD = max(map(len, _MEANINGS))
_LONGEST_LABEL = 80


@dataclass(frozen=True)
class SignalLabel:
    """`sites` are 10-10 positions, the active one first. `poles` tell apart one sensor's own electrodes."""

    words: tuple[str, ...]
    meanings: frozenset[str]
    sites: tuple[str, ...]
    poles: tuple[str, ...]
    unknown_words: int  # words that are not in the table

    def has(self, *meanings: str) -> bool:
        return not self.meanings.isdisjoint(meanings)


_SENSORS_WITHOUT_POLES = {"abdomen", "chest", "flow", "nasal", "machine", "saturation"}


def _split(chunk: str) -> list[str] | None:
    """Run-together words, as the fewest known ones. Single letters spell anything, so few may join."""
    if _BETWEEN_SITES.fullmatch(chunk):
        return None
    best: dict[int, list[str]] = {0: []}
    for end in range(1, len(chunk) + 1):
        starts = range(max(0, end - _LONGEST_WORD), end)
        if ways := [[*best[n], chunk[n:end]] for n in starts if n in best and chunk[n:end] in _MEANINGS]:
            best[end] = min(ways, key=len)
    words = best.get(len(chunk))
    if not words or len(words) == 1:
        return words
    letters, digits = (
        sum(len(word) == 1 and is_so(word) for word in words) for is_so in (str.isalpha, str.isdigit)
    )
    # Electrodes are told apart by letters. A short word for another sensor, amid letters, is an accident.
    if any(len(word) <= 3 and _MEANINGS[word] & _SENSORS_WITHOUT_POLES for word in words):
        return None if letters or digits > 1 else words
    return words if letters <= min(2, 2 * (len(words) - letters)) else None


@lru_cache(maxsize=1024)
def read_label(text: str) -> SignalLabel:
    plain = (
        unicodedata.normalize("NFKD", text[:_LONGEST_LABEL])
        .encode("ascii", "ignore")
        .decode()
        .lower()
        .strip()
    )
    for pattern, word in _JOINED.items():
        plain = re.sub(pattern, word, plain)
    words = []
    unknown_words = 0
    for chunk in re.findall("[a-z0-9]+", plain):
        found = _split(chunk)
        words += found or []
        unknown_words += found is None
    meanings = frozenset(meaning for word in words for meaning in _MEANINGS[word])
    # An ECG is often wired to an auxiliary input, but any other sensor there is a second, lesser one.
    if "auxiliary" in meanings and "ecg" not in meanings:
        meanings |= {"other"}
    sites = [_SAME_SITE.get(word, word) for word in words if "site" in _MEANINGS[word]]
    sides = [
        "l" if "left" in _MEANINGS[word] else "r" if "right" in _MEANINGS[word] else word for word in words
    ]
    poles = [word for word in sides if _MEANINGS[word] & {"left", "right", "pole", "digit"}]
    if "eog" in meanings:
        eyes = [{"l": "e1", "1": "e1", "r": "e2", "2": "e2"}.get(pole, "") for pole in poles]
        sites[:0] = [eye for eye in eyes if eye and eye not in sites]
    return SignalLabel(tuple(words), meanings, tuple(dict.fromkeys(sites)), tuple(poles), unknown_words)


def plain_labels(labels: Sequence[str]) -> list[str]:
    """The labels, with any that their context explains spelled out."""
    keys = [re.sub(r"[\W_]", "", label.lower()) for label in labels]
    for meanings, (context, needed) in _COHORTS.values():
        if len(set(context.split()) & set(keys)) >= needed and "eeg4" not in keys:
            return [meanings.get(key, label) for key, label in zip(keys, labels, strict=True)]
    return list(labels)
