"""Whatever was not understood in the rows that were counted: a column, or a part of their names.

If it divides the events into a few groups, it may tell scorers apart or mark rows as deleted, and the figure
is then nobody's. No list of such words could be complete, so the rule is about what only describes an event.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

from snooze.common.notes import Note, joined, quoted
from snooze.common.spans import overlapping
from snooze.common.tasks import RERA_COUNT
from snooze.lab.scoring.classification import EVENT, FIGURE_OF, Entry, ended_as, grouped, spans_of
from snooze.lab.scoring.event_names import challenge_name, describes_an_event
from snooze.lab.scoring.scored_events import ScoringFile
from snooze.labels.scoring import AROUSAL, RERA

_MOST_GROUPS = 6
# A measurement takes many values, and a flag or a scorer's number only a few.
_MOST_NUMBERED_GROUPS = 3
_NUMBER = re.compile(r"[-+<>]?[\d.,:/ ]+(%|s|sec|bpm|cmh2o)?")
_FLAG = re.compile(r"-?0*[012]([.,]0*)?")
_NO_VALUE = re.compile(r"n/?a|nan|off|[-?.\N{EN DASH}]*")
# These may be a stage, a position, a signal or a kind of apnea, and also somebody's initials.
_CODE = re.compile(r"[wrlspu]|s\d|[oc]a|hr|unknown")
_INITIALS = re.compile(r"(?<![a-z])([a-z]{2,3})\W*$")
_PERSON = re.compile("scorer|scored|tech|reader|rater|initials|staff|reviewer|annotator|user", re.IGNORECASE)
_MACHINE = re.compile(
    r"(machine|auto\w*)=(true|yes|1)|manual=(false|no|0)|.*=(machine|computer|algorithm|auto(mat\w+|.?scored)?)"
)
_SUBJECTS = {"apneas": "apneas and hypopneas", RERA: "RERAs"}  # by family
Groups = dict[str, list[Entry]]


def check_passed_over(file: ScoringFile, entries: Sequence[Entry]) -> None:
    """Put a figure in doubt for each such thing that could change it."""
    for entry in ended_as(entries, EVENT):
        cells = entry.row.passed_over
        headings = [heading for heading in cells if challenge_name(cells[heading]) == RERA]
        if headings and entry.name == AROUSAL:
            advice = " calls this arousal a RERA; if it names the events, say so with --column event=HEADING"
            file.warn(Note.of(entry.place, ": the column ", quoted(headings[0]), advice), RERA_COUNT)
            break
    for family, subject in _SUBJECTS.items():
        figure = FIGURE_OF[family]
        counted = [entry for entry in ended_as(entries, EVENT) if entry.family == family]
        if counted and all(map(_is_a_machines, counted)):
            file.warn(
                f"all its {subject} are marked as a machine's, so no person may have scored them; if one "
                "checked them, say so with --column ignore=HEADING for the column or field with that mark",
                figure,
            )
        for what, groups, advice in _divisions(counted, entries):
            if _is_a_division(groups) and _could_change_the_count(groups):
                sizes = [Note.of(quoted(value), f" ({len(group)})") for value, group in groups.items()]
                opening = Note.of(what, f" divides the {subject} into ", joined(sizes[:_MOST_GROUPS], ", "))
                more = " and others" if len(sizes) > _MOST_GROUPS else ""
                file.warn(Note.of(opening, f"{more}, and all were counted; {advice}"), figure)


def _is_a_machines(entry: Entry) -> bool:
    cells = entry.row.passed_over.items()
    return any(_MACHINE.fullmatch(f"{heading}={value}".lower()) for heading, value in cells)


def _cell(heading: str, entry: Entry) -> str:
    return entry.row.passed_over.get(heading, "").casefold()


def _divisions(counted: Sequence[Entry], entries: Sequence[Entry]) -> Iterator[tuple[Note, Groups, str]]:
    for heading in dict.fromkeys(heading for entry in counted for heading in entry.row.passed_over):
        groups = grouped(counted, partial(_cell, heading))
        if _is_a_division(groups) and not _only_describes(heading, groups, entries):
            advice = (
                "keep some rows with --only HEADING=VALUE, choose a scorer with --column scorer=HEADING and "
                "--scorer, or say that it only describes them with --column ignore=HEADING"
            )
            yield Note.of("the column ", quoted(heading)), groups, advice
    channels = grouped(counted, lambda entry: entry.row.channel.casefold())
    if len(set(map(_without_initials, channels))) < len(channels):
        yield Note("the channel"), channels, "if these are scorers, say so with --column scorer=HEADING"
    parts = grouped(counted, lambda entry: "" if entry.is_chosen else entry.wording.unknown_part)
    advice = "say which names count with --event-name TEXT=KIND, and which do not with TEXT=ignore"
    yield Note("a part of their names"), parts, advice
    scorers = grouped(counted, lambda entry: entry.row.scorer.casefold())
    if _take_turns(scorers):
        yield Note("the scorer"), scorers, "choose one with --scorer"


def _without_initials(channel: str) -> str:
    """Channels that differ only by them, as "Flow" and "Flow (CD)" do, are two people's."""
    found = _INITIALS.search(channel)
    if not found or describes_an_event(found[1]):
        return channel
    return channel[: found.start()].rstrip(" ([-_/")


def _is_a_division(groups: Groups) -> bool:
    """Numbers and codes for single events take many values, and no one value is common."""
    sizes = [len(group) for group in groups.values()]
    return len(sizes) > 1 and (len(sizes) <= _MOST_GROUPS or 3 * max(sizes) > sum(sizes))


def _only_describes(heading: str, groups: Groups, entries: Sequence[Entry]) -> bool:
    """Judge a column by its values. Its heading can only explain codes and numbers, or name a person."""
    # A time of scoring or a code for each event tells no groups apart, however few the events are.
    if len(groups) > 2 and all(
        len(group) == 1 and re.search(r"\d", value) for value, group in groups.items()
    ):
        return True
    if _PERSON.search(heading):
        return False
    values = [value for value in groups if not _NO_VALUE.fullmatch(value)]
    in_words = [value for value in values if not _CODE.fullmatch(value)]
    if all(map(describes_an_event, in_words)) and (in_words or not values or describes_an_event(heading)):
        return True
    if all(map(_NUMBER.fullmatch, values)) and _are_measurements(heading, groups, entries):
        return True
    # A code or a colour that goes with each name says no more than the name does.
    by_name = {(entry.row.text, entry.row.passed_over.get(heading)) for entry in entries}
    return len({text for text, _ in by_name}) == len(by_name) and len({value for _, value in by_name}) > 2


def _are_measurements(heading: str, groups: Groups, entries: Sequence[Entry]) -> bool:
    has_fractions = any(re.search(r"[.,:]\d*[1-9]", value) for value in groups)
    # RERAs desaturate by 0 to 2 %, which looks like a flag unless the other events' numbers are seen.
    numbers = filter(_NUMBER.fullmatch, grouped(ended_as(entries, EVENT), partial(_cell, heading)))
    is_varied = len(groups) > _MOST_NUMBERED_GROUPS or all(len(group) == 1 for group in groups.values())
    is_named_quantity = describes_an_event(heading) and not all(map(_FLAG.fullmatch, numbers))
    return has_fractions or is_varied or is_named_quantity


def _take_turns(groups: Mapping[str, Sequence[Entry]]) -> bool:
    """Say whether scorers worked on the same part of the night, and did not share it out."""
    starts = [[entry.start for entry in group] for group in groups.values()]
    extents = sorted((min(group), max(group)) for group in starts)
    return any(later[0] < earlier[1] for earlier, later in pairwise(extents))


def _could_change_the_count(groups: Groups) -> bool:
    """Groups that list the very same events give the same figure, whichever is meant."""
    spans = [spans_of(group, 1) for group in groups.values()]
    return not all(overlapping(one, other).all() for one in spans for other in spans)
