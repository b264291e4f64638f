"""The further fields of an event, in XML and Luna's files. They are treated as a table's columns are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from snooze.lab.scoring.formats.table_layout import usual_role
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.system.tables import folded

# Times and names have their places in these formats.
_FREE_ROLES = ("scorer", "channel", "ignore")


def with_fields(
    file: ScoringFile, events: Sequence[ScoredEvent], fields: Sequence[Mapping[str, str]]
) -> list[ScoredEvent]:
    """Return the events that the user wants, each with its scorer and with what was passed over."""
    headings = dict.fromkeys(heading for own in fields for heading in own)
    chosen = {folded(name): role for name, role in file.options.columns.items()}
    roles = {heading: _role(heading, chosen) for heading in headings}
    file.roles.update(roles)
    wanted = {
        heading: set(map(folded, values))
        for name, values in file.options.only.items()
        for heading in headings
        if folded(heading) == folded(name)
    }
    kept = []
    for event, own in zip(events, fields, strict=True):
        if all(folded(own.get(heading, "")) in values for heading, values in wanted.items()):
            filled = [(heading, value) for heading, value in own.items() if value]
            scorer = " ".join(value for heading, value in filled if roles[heading] == "scorer")
            passed_over = tuple((heading, value) for heading, value in filled if not roles[heading])
            kept.append(replace(event, scorer=scorer, passed_over=passed_over))
    return kept


def _role(heading: str, chosen: Mapping[str, str]) -> str:
    role = chosen.get(folded(heading)) or usual_role(heading)
    return role if role in _FREE_ROLES else ""
