"""The further fields of an event, in XML and Luna's files. They are treated as a table's columns are."""

from collections.abc import Sequence
from dataclasses import replace

from snooze.lab.scoring.formats.table_layout import usual_role
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.system.tables import folded

# Times and names have their places in these formats.
_FREE_ROLES = ("scorer", "channel", "ignore")


def with_roles(file: ScoringFile, events: Sequence[ScoredEvent]) -> list[ScoredEvent]:
    """Return the events that the user wants, each with its scorer. Fields without a role stay passed over."""
    chosen = {folded(name): role for name, role in file.options.columns.items()}
    only = {folded(name): set(map(folded, values)) for name, values in file.options.only.items()}
    roles = {}
    for heading in dict.fromkeys(heading for event in events for heading in event.passed_over):
        role = chosen.get(folded(heading)) or usual_role(heading)
        roles[heading] = role if role in _FREE_ROLES else ""
    file.roles.update(roles)
    wanted = {heading: only[folded(heading)] for heading in roles if folded(heading) in only}
    kept = []
    for event in events:
        fields = {heading: value for heading, value in event.passed_over.items() if value}
        if all(folded(fields.get(heading, "")) in values for heading, values in wanted.items()):
            scorer = " ".join(value for heading, value in fields.items() if roles[heading] == "scorer")
            left = {heading: value for heading, value in fields.items() if not roles[heading]}
            kept.append(replace(event, scorer=scorer, passed_over=left))
    return kept
