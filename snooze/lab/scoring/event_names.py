"""Labs' names for stages and events, turned into the Challenge's by the words in them."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import pairwise

from snooze.common.tasks import STAGES
from snooze.lab.scoring import vocabulary as words
from snooze.labels.options import IGNORE, KINDS, kind_named
from snooze.labels.scoring import AROUSAL, DESATURATION, LEG_MOVEMENT, NO_STAGE, OTHER_TARGET, RERA, SNORE

LIGHTS_ON = "lights on"
_PHRASES = [(re.compile(pattern), word) for pattern, word in words.PHRASES.items()]
_MOST_UNKNOWN_WORDS = 2
_LONGEST_NAME = 200
STATED_LENGTH = re.compile(
    r"\bdur(?:ation)?(?:[.:]* *(\d{1,5}(?:\.\d+)?) *s[a-z]*|: *\S* *sec\b)", re.IGNORECASE | re.ASCII
)
_EEG_LEAD = re.compile(r"(eeg )?[fco][1-4z]\W?[am][12]", re.IGNORECASE)
_EVENT_WORDS = f"{words.RERA}|{words.AROUSAL}|{words.HYPOPNEA}|{words.APNEA}|{words.OTHER_TARGET}"
_KINDS_OF_APNEA = f"{words.CENTRAL}|{words.MIXED}|{words.OBSTRUCTIVE}"
_KNOWN_WORDS = rf"{_EVENT_WORDS}|{_KINDS_OF_APNEA}|{words.NEITHER}|{words.QUALIFIERS}|{words.LINKS}|\d+"


@lru_cache(maxsize=64)
def _words(text: str) -> list[str]:
    plain = "".join(
        letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter)
    )
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold()
    phrase = " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))
    for pattern, word in _PHRASES:
        phrase = pattern.sub(word, phrase)
    return words.ABBREVIATIONS.get(phrase, phrase).split()


@lru_cache(maxsize=16384)
def _is(pattern: str, word: str) -> bool:
    return bool(re.fullmatch(pattern, word))


def _place(pattern: str, found: Sequence[str]) -> int | None:
    return next((index for index, word in enumerate(found) if _is(pattern, word)), None)


def _has(pattern: str, found: Sequence[str]) -> bool:
    return _place(pattern, found) is not None


@lru_cache(maxsize=4096)
def name_of(text: str) -> str | None:
    """As `challenge_name`, but it tells LIGHTS_ON from the other things that are ignored."""
    if len(text) > _LONGEST_NAME:
        return None
    # NSRR gives two names, and EDF+ may add a channel.
    first, *others = text.partition("@@")[0].strip().split("|")
    return next(filter(None, (_stage(name) or _event(name) for name in (first, *others[:1]))), None)


def challenge_name(text: str) -> str | None:
    """None for a name that is not recognised, and IGNORE for one that is no stage, arousal or apnea."""
    name = name_of(text)
    return IGNORE if name == LIGHTS_ON else name


def _stage(text: str) -> str | None:
    found = _words(STATED_LENGTH.sub("", text))
    rest = "".join(word for word in found if not _is(words.STAGE_FILLER, word))
    rest = re.sub("^(sleep)?(stage)?", "", rest)
    if says_stage(text) and re.fullmatch("[0-4]|i{1,3}|iv", rest):
        rest = f"s{rest}"
    if text.strip() == "?" or (says_stage(text) and rest in ("", "no")):
        return NO_STAGE
    if text.rstrip().endswith("?") and not says_stage(text):
        return None
    return next((stage for stage, pattern in words.STAGES.items() if re.fullmatch(pattern, rest)), None)


@lru_cache(maxsize=4096)
def says_stage(text: str) -> bool:
    return _has(rf"({words.STAGE_WORD})(n|w|r|rem)?", _words(text[:_LONGEST_NAME]))


def _event(text: str) -> str | None:
    found = _words(text)
    # The Challenge's vocabulary is open: any other arousal_* or resp_* is a target.
    if re.fullmatch("resp_(?!.*pnea)[a-z]+", text) and not _has(f"{words.RERA}|{words.AROUSAL}", found):
        return IGNORE if _has(words.NEITHER, found) else OTHER_TARGET
    if re.fullmatch(words.LIGHTS_ON, " ".join(found)):
        return LIGHTS_ON
    if re.fullmatch(words.NEITHER_ALONE, " ".join(found)):
        return IGNORE
    unknown_words = [word for word in found if not _is(_KNOWN_WORDS, word)]
    if len(unknown_words) > _MOST_UNKNOWN_WORDS or _has(words.NEGATIONS, found) or "?" in text:
        return None
    if _has(words.AUTONOMIC, found) and "eeg" not in found:
        return IGNORE
    name = _first_event_in(text)
    # "Hypopnea (artefact)" may be a hypopnea with an artefact, or an artefact that looks like one.
    return None if name != IGNORE and _has(words.ARTEFACT, found) else name


def _first_event_in(text: str) -> str | None:
    """What follows a link, a bracket or a dash only describes: "Hypopnea (arousal)" is a hypopnea."""
    found = _words(text)
    link = _place(words.LINKS, found[1:])
    head = found if link is None else found[: link + 1]
    if _has(words.RERA, head):
        return RERA
    for clause in map(_words, re.split(r"[(\[{:,;+/]|\s-+\s", text)):
        clause = [word for word in clause if word in head]
        if _has(words.AROUSAL, clause):
            return AROUSAL
        place = _place(_EVENT_WORDS, clause)
        other = _place(words.NEITHER, clause)
        if other is not None and (place is None or other < place) and not _has(words.AROUSAL, found):
            # In "Respiratory Event - X - Desat 90 %" the event is X, whatever that is.
            is_detail = found[:2] == ["respiratory", "event"] and found.index(clause[0]) > 2
            return None if is_detail else IGNORE
        if place is not None:
            return _breathing_event(clause[place], head)
    return None


def _breathing_event(word: str, found: Sequence[str]) -> str:
    if re.fullmatch(words.OTHER_TARGET, word):
        return OTHER_TARGET
    if re.fullmatch(words.HYPOPNEA, word):
        return KINDS["hypopnea"]
    if _has(words.MIXED, found):
        return KINDS["mixed-apnea"]
    return KINDS["central-apnea" if _has(words.CENTRAL, found) else "obstructive-apnea"]


@lru_cache(maxsize=4096)
def other_event_named(text: str) -> str | None:
    """Say whether the text names a leg movement, a snore or a desaturation, and is no remark on one."""
    found = _words(text[:_LONGEST_NAME])
    if wording_of(text).is_remark or _has(words.ARTEFACT, found):
        return None
    kinds = {DESATURATION: words.DESATURATION, LEG_MOVEMENT: words.LEG, SNORE: words.SNORE}
    return next((name for word in found for name, pattern in kinds.items() if _is(pattern, word)), None)


def _matches(pattern: str, text: str, marks_are_wild: bool) -> bool:
    # Brackets are common in names, so they are never wild.
    literal = pattern.replace("[", "[[]")
    return fnmatchcase(text, literal if marks_are_wild else literal.replace("?", "[?]"))


def chosen_names(texts: Collection[str], user_names: Mapping[str, str]) -> dict[str, str]:
    """An exact name wins over a pattern. In a name such as "Sleep stage ?" the mark is only a mark."""
    chosen = {text.strip().casefold(): kind_named(kind) for text, kind in user_names.items()}
    folded = {text: text.strip().casefold() for text in texts}
    present = set(folded.values())
    names: dict[str, str] = {}
    for pattern, name in reversed(chosen.items()):
        is_wild = pattern not in present and challenge_name(pattern) != NO_STAGE
        names |= {text: name for text in texts if _matches(pattern, folded[text], is_wild)}
    return names | {text: chosen[folded[text]] for text in texts if folded[text] in chosen}


def without_values(text: str) -> str:
    """Also a pattern for --event-name. A bare number is a code, not a value."""
    is_code = says_stage(text) or not re.search(r"[^\W\d_]{2}", text)
    return text if is_code else re.sub(r"(?<![\w.])\d+([.,]\d+)*(?!\d)", "*", text)


@dataclass(frozen=True)
class Wording:
    """What a text's words say, beyond the event that they name."""

    is_remark: bool  # it has words that only a note has, or is a sentence
    is_plain: bool  # every word is one that events' names have
    is_deleted: bool
    mentions_breathing: bool
    mentions_arousal: bool
    says_stage: bool
    edge: str  # "start" or "end", where the row marks only that
    unknown_part: str


@lru_cache(maxsize=4096)
def wording_of(text: str) -> Wording:
    # Leave out a second name, a channel and a stated length.
    name = STATED_LENGTH.sub("", text[:_LONGEST_NAME].partition("@@")[0].partition("|")[0])
    found = _words(name)
    edges = [edge for edge, pattern in (("start", words.START), ("end", words.END)) if _has(pattern, found)]
    rest = [word for word in found if not re.fullmatch(f"{words.START}|{words.END}", word)]
    unknown = [word for word in rest if not _is(_KNOWN_WORDS, word)]
    is_plural = len(rest) > 1 and _has(words.PLURAL, rest)
    is_sentence = len(unknown) > _MOST_UNKNOWN_WORDS + 1 or (is_plural and bool(unknown))
    return Wording(
        is_sentence or _has(words.REMARK, unknown),
        not (unknown or is_plural),
        _has(words.DELETED, found),
        _has(f"{words.APNEA}|{words.HYPOPNEA}", found),
        _has(f"{words.RERA}|{words.AROUSAL}", found),
        says_stage(text),
        edges[0] if len(edges) == 1 else "",
        _unknown_part(name),
    )


def _unknown_part(name: str) -> str:
    """Return what a name says besides its event and the measurements of it, such as a scorer's initials."""
    found = _words(name)
    unknown = [word for word in found if not _is(_KNOWN_WORDS, word) and not _is(words.DESCRIPTIONS, word)]
    # A letter or a digit that is set apart is a mark, unless it is the kind of an apnea.
    marks = re.findall(r"(?:^|[(\[])\s*([^\W\d_]?\d|[^\W\d_])\s*[:)\]]", re.sub(r"\([OCM]\)", "", name))
    numbers = [later for word, later in pairwise(found) if word in unknown and later.isdigit()]
    return " ".join(dict.fromkeys([*unknown, *numbers, *marks])).casefold()


def describes_an_event(text: str) -> bool:
    """Say whether the whole text is a stage, a position, a signal, a measurement or a kind of event."""
    found = _words(text[:_LONGEST_NAME])
    if len(text) < 2 or _has(f"{words.ARTEFACT}|{words.DELETED}", found):
        return False
    if (
        challenge_name(text) in STAGES
        or _EEG_LEAD.fullmatch(text)
        or _is(words.NEITHER_ALONE, " ".join(found))
    ):
        return True
    telling = f"{words.DESCRIPTIONS}|{words.NEITHER}|{words.STAGE_WORD}|{_EVENT_WORDS}|{_KINDS_OF_APNEA}"
    is_whole = all(_is(f"{telling}|{_KNOWN_WORDS}|{words.WITH_DESCRIPTIONS}", word) for word in found)
    return is_whole and any(len(word) > 1 and _is(telling, word) for word in found)


@lru_cache(maxsize=4096)
def is_general(text: str) -> bool:
    """Say whether it is only a type, such as "Respiratory event" or "Sleep stage", and no name in itself."""
    found = _words(text[:_LONGEST_NAME])
    is_name = challenge_name(text) not in (None, NO_STAGE) or "?" in text
    return (
        bool(found)
        and not is_name
        and all(_is(f"{words.QUALIFIERS}|{words.STAGE_FILLER}", word) for word in found)
    )
