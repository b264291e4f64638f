"""Which rows of a scoring file are its table, and which column holds what."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, product

from snooze.common.tasks import STAGES
from snooze.lab.scoring.event_names import challenge_name
from snooze.lab.scoring.formats import bids
from snooze.lab.scoring.scored_events import NotScoring, ScoringFile
from snooze.lab.scoring.times import is_numeric, parse_clock
from snooze.labels.options import IGNORE
from snooze.labels.scoring import NO_STAGE
from snooze.system.tables import DELIMITERS, Row, cell_at, folded, is_comment, plain_heading, rows_of

_BLANK = ("", "n/a", "na", "-", ".")
_LONGEST_PREAMBLE = 200
_LONGEST_USUAL_EVENT = 120  # seconds

# Without spaces or accents, the likeliest first.
_HEADINGS = {
    "onset": (
        "recordingonset onset onsettime elapsed elapsedtime start starttime startelapsed eventstart begin "
        "begintime heurededebut heuredebut debut anfangszeit anfang startzeit beginn oradiinizio orainizio "
        "inizio time clocktime clock timeofday timestamp datetime startdatetime heure temps uhrzeit zeit "
        "ora orario tempo second seconds inicio horadeinicio horainicio comienzo hora tiempo latency"
    ),
    "duration": "duration dur length eventduration duree dauer lange durata duracion",
    "end": (
        "end endtime stop stoptime eventend heuredefin heurefin fin endzeit ende oradifine orafine fine "
        "horadefin horafin"
    ),
    "event": (
        "event eventname events annotation annotations eventtype trialtype description label name type class "
        "scoredevent evenement evenements ereignis ereignistyp bezeichnung typ evento eventi eventos tipo"
    ),
    "stage": (
        "stage sleepstage staging stages sleepstages sleepstaging hypnogram stagehum stade stadedesommeil "
        "schlafstadium stadium stadio stadiodelsonno fase estadio etapa userdefinedstage sleep"
    ),
    "scorer": "annotationmethod scoringmethod scorer scorerid scoredby annotator annotatorid rater expert",
    "channel": "channel channels chan signal signallocation location trace derivation canal kanal canale",
    "date": "date startdate datum data fecha",
    "epoch": "epoch epochnumber epochno epoque epoche epoca",
}
_UNITS = {
    1.0: "s sec secs second seconds secondes sek sekunden seg segundos secondi hms",
    1e-3: "ms msec milliseconds",
    60.0: "min minutes",
}
_UNIT_SECONDS = {"": 1.0} | {unit: seconds for seconds, units in _UNITS.items() for unit in units.split()}
_SCORER = re.compile("scor|stag|rater|expert|annotator|tech|consensus|majority|hypno|manual", re.IGNORECASE)
_NO_STAGE_CODES = re.compile("epoch|prob|conf|agree|id$|^cast", re.IGNORECASE)
_SURELY_CLOCKS = ("clock", "timeofday", "heure", "uhrzeit", "ora", "hora")
_UNIT_CELL = re.compile(r"([\[(]\D*[])]|m?s|sec|min|hh:mm\D*)?")


@dataclass(frozen=True)
class Column:
    position: int
    unit_seconds: float = 1.0
    heading: str = ""

    def cell(self, cells: Sequence[str]) -> str:
        text = cell_at(cells, self.position)
        return "" if text.lower() in _BLANK else text

    def in_unit(self, units: Sequence[str]) -> "Column":
        return replace(self, unit_seconds=self.unit_seconds * _unit_seconds(self.cell(units)))

    @property
    def is_elapsed(self) -> bool:
        return bool(re.search("elapsed|^recordingonset", _plain(self.heading)))

    @property
    def is_surely_clock(self) -> bool:
        return _plain(self.heading).startswith(_SURELY_CLOCKS)


Columns = dict[str, list[Column]]  # by role, the likeliest first


def _plain(heading: str) -> str:
    return re.sub("hhmm.*", "", plain_heading(heading))  # a clock's format is no unit


def usual_role(heading: str) -> str:
    """Give the role that a column with just this heading has, or nothing."""
    word = _plain(heading)
    return next((role for role, spellings in _HEADINGS.items() if word in spellings.split()), "")


def _unit_seconds(text: str) -> float:
    return _UNIT_SECONDS.get(_plain(text), 1.0)


def _holds_stages(heading: str, rows: Sequence[Row], position: int) -> bool:
    """A column of codes needs a heading that speaks of a scorer or of stages."""
    values = [cell for _, cells in rows if (cell := cell_at(cells, position)).lower() not in _BLANK]
    if not values or not heading or is_numeric(heading) or challenge_name(heading) in STAGES:
        return False
    if all(re.fullmatch(r"-?\d\d?(\.0)?", value) for value in values):
        return bool(_SCORER.search(heading)) and not _NO_STAGE_CODES.search(heading)
    return 4 * sum(challenge_name(value) in (*STAGES, NO_STAGE) for value in values) >= 3 * len(values)


def _chosen_columns(row: Sequence[str], roles: Mapping[str, str]) -> Columns:
    """Find the columns whose roles the user gave. A unit may follow the heading in brackets."""
    by_heading = {folded(heading): role for heading, role in roles.items()}
    columns: Columns = {}
    for position, heading in enumerate(row):
        if role := by_heading.get(folded(heading)):
            unit = _unit_seconds(re.split(r"[(\[_ ]", heading)[-1])
            columns.setdefault(role, []).append(Column(position, unit, heading))
    return columns


def _usual_columns(row: Sequence[str], free: Iterable[int]) -> Columns:
    """Find the columns whose headings are usual ones, with or without a unit."""
    plain = {position: _plain(row[position]) for position in free}
    columns: Columns = {}
    for role, spellings in _HEADINGS.items():
        for spelling, (position, word) in product(spellings.split(), plain.items()):
            unit = word.removeprefix(spelling).removeprefix("in")
            if word.startswith(spelling) and unit in _UNIT_SECONDS:
                columns.setdefault(role, []).append(Column(position, _UNIT_SECONDS[unit], row[position]))
    return columns


def _free(row: Sequence[str], columns: Columns) -> list[int]:
    taken = {column.position for found in columns.values() for column in found}
    return [position for position in range(len(row)) if position not in taken]


def _with_scorers_stages(
    columns: Columns, row: Sequence[str], candidates: Sequence[int], below: Sequence[Row]
) -> Columns:
    """Each scorer may have a column of stages, under any heading."""
    staged = [position for position in candidates if _holds_stages(row[position], below, position)]
    is_timed = "onset" in columns or "epoch" in columns
    is_alone = staged and is_timed and "event" not in columns and _SCORER.search(row[staged[0]])
    if not is_alone and len(staged) + ("stage" in columns) < 2:
        return columns
    stages = [*columns.get("stage", []), *(Column(position, heading=row[position]) for position in staged)]
    scorers = [column for column in columns.get("scorer", []) if column.position not in staged]
    return columns | {"stage": stages, "scorer": scorers}


def columns_of(
    row: Sequence[str], coded: Sequence[str], below: Sequence[Row], roles: Mapping[str, str]
) -> Columns | None:
    """None unless the row heads a table of times and names. `coded` are headings that a sidecar explains.

    A column's role comes from the user, or else from its heading, from a sidecar, or from its values.
    """
    chosen = _chosen_columns(row, roles)
    columns = _usual_columns(row, _free(row, chosen)) | chosen
    for position in _free(row, columns):
        if row[position] in coded:
            role = "stage" if "stag" in _plain(row[position]) else "event"
            columns.setdefault(role, []).append(Column(position, heading=row[position]))
    # A heading such as "scorer" may stand over that person's stages.
    free = _free(row, columns | {"scorer": chosen.get("scorer", [])})
    columns = _with_scorers_stages(columns, row, free, below[:40])
    if "onset" in columns and not {"event", "stage"} & set(columns):
        named = [Column(position) for position in free if _holds_names(below[:20], position)]
        return columns | {"event": named} if named else None
    if "onset" in columns or {"epoch", "stage"} <= set(columns):
        return columns
    # Without times, every column must be somebody's stages.
    stages = {"stage": columns.get("stage", [])}
    has_scorers = len(row) > 1 and any(column.position in free for column in stages["stage"])
    is_title = any(any(cells[len(row) :]) for _, cells in below)
    return stages if has_scorers and not (is_title or _free(row, stages)) else None


def _in_order(*roles: str) -> Columns:
    return {role: [Column(position)] for position, role in enumerate(roles)}


STANDARD_COLUMNS = _in_order("onset", "duration", "end", "event", "stage")


@dataclass(frozen=True)
class Table:
    columns: Columns
    rows: list[Row]
    delimiter: str = "\t"
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by heading: codes' meanings
    headings: Sequence[str] = ()

    def roles(self) -> dict[int, str]:
        """Give the role of each column that is read, by its position."""
        return {
            column.position: role
            for role, found in self.columns.items()
            for column in (found[:1] if role == "event" else found)
        }

    def heading(self, position: int) -> str:
        """A column without a heading goes by its number."""
        return cell_at(self.headings, position) or str(position + 1)

    def column(self, role: str) -> Column | None:
        return self.columns[role][0] if role in self.columns else None

    def meaning(self, column: Column, text: str) -> str:
        """A sidecar explains only what is otherwise unknown, since its prose may mention anything."""
        meanings = self.levels.get(self.heading(column.position))
        if not meanings or challenge_name(text):
            return ""
        return meanings.get(text) or meanings.get(text.removesuffix(".0"), "")

    def cell(self, cells: Sequence[str], role: str) -> str:
        found = self.columns.get(role)
        return found[0].cell(cells) if found else ""

    def values(self, role: str) -> list[str]:
        return [self.cell(cells, role) for _, cells in self.rows]


def find_table(file: ScoringFile) -> Table:
    """Find the table, with only the rows that the user wants."""
    delimiters = [delimiter for delimiter in DELIMITERS if delimiter in file.text]
    table = _with_headings(file, file.lines, delimiters) or _without_headings(file, file.lines, DELIMITERS)
    if table is None:
        lines = list(map(_with_tabs, file.lines))
        table = _with_headings(file, lines, "\t") or _without_headings(file, lines, "\t")
        # Prose has spaces too.
        table = table if table and _is_timed(table) else None
    if table is None:
        raise NotScoring(
            f"{file.path}: no row names the columns onset, duration and event; say which they are with "
            "--column ROLE=HEADING"
        )
    rows = table.rows
    width = max((len(cells) for _, cells in rows), default=0)
    positions = {folded(table.heading(position)): position for position in range(width)}
    for heading, values in file.options.only.items():
        if (position := positions.get(folded(heading))) is not None:
            kept = set(map(folded, values))
            rows = [(line, cells) for line, cells in rows if folded(cell_at(cells, position)) in kept]
    return replace(table, rows=rows)


def _is_timed(table: Table) -> bool:
    times = [table.cell(cells, "onset") or table.cell(cells, "epoch") for _, cells in table.rows]
    return 4 * sum(is_numeric(time) or bool(parse_clock(time)) for time in times) > 3 * len(times)


def _with_tabs(line: str) -> str:
    """Part a line whose columns are aligned with spaces. A single space also lies within a name."""
    line = line.strip()
    if "  " in line:
        return re.sub(" {2,}", "\t", line)
    if line[:1].isdigit():
        return re.sub(r"(?<=\d) (?![ap]m\b)", "\t", line, count=2, flags=re.IGNORECASE)
    return line.replace(" ", "\t")


def _with_headings(file: ScoringFile, lines: Sequence[str], delimiters: Iterable[str]) -> Table | None:
    levels = bids.sidecar_levels(file.path)
    roles = {name: role for name, role in file.options.columns.items() if not name.isdecimal()}
    for delimiter in delimiters:
        listed = rows_of(lines, delimiter)
        opening = list(islice(listed, _LONGEST_PREAMBLE))
        for index, (_, heading) in enumerate(opening):
            below = opening[index + 1 :]
            if columns := columns_of(heading, list(levels), below, roles):
                rows = [row for row in (*below, *listed) if row[1] != heading and not is_comment(row[1])]
                coded = {name: levels[name] for name in heading if name in levels}
                return Table(columns | _numbered(file), rows, delimiter, coded, heading)
    return None


def _numbered(file: ScoringFile) -> Columns:
    """Find the columns that the user gave by their numbers."""
    columns: Columns = {}
    for name, role in file.options.columns.items():
        if name.isdecimal() and int(name):
            columns.setdefault(role, []).append(Column(int(name) - 1, heading=name))
    return columns


def _without_headings(file: ScoringFile, lines: Sequence[str], delimiters: Iterable[str]) -> Table | None:
    numbered = _numbered(file)
    is_whole = {"event", "stage"} & set(numbered)
    for delimiter in delimiters:
        listed = (row for row in rows_of(lines, delimiter) if not is_comment(row[1]))
        opening = list(islice(listed, _LONGEST_PREAMBLE))
        if is_whole and opening and len(opening[0][1]) > 1:
            return Table(numbered, [*opening, *listed], delimiter)
        if columns := _columns_without_headings(file, opening):
            return Table(columns | numbered, [*opening, *listed], delimiter)
    return None


def _columns_without_headings(file: ScoringFile, rows: Sequence[Row]) -> Columns | None:
    """An epoch and its stage; a time of day and an event; or an onset, a duration or an end, and an event."""
    first = rows[0][1] if rows else []
    if _counts_epochs(rows):
        return _in_order("epoch", "stage")
    width = max((position + 1 for position, cell in enumerate(first) if cell), default=0)
    if width not in (2, 3) or is_numeric(first[width - 1]):
        return None
    names = (name for _, cells in rows for name in cells[width - 1 : width])
    is_timed = parse_clock(first[0]) and any(map(challenge_name, names))
    if width == 3 and is_numeric(first[1] or "0") and (is_timed or is_numeric(first[0])):
        if _are_ends(rows):
            file.warn("it has no headings, and its second column was taken for each event's end")
            return _in_order("onset", "end", "event")
        return _in_order("onset", "duration", "event")
    if is_timed and width == 2:
        return _in_order("onset", "event")
    return None


def _counts_epochs(rows: Sequence[Row]) -> bool:
    """Say whether the first column counts upwards, and the second holds stages or their codes."""
    numbers = [cells[0] for _, cells in rows]
    is_counted = any(numbers == [str(index + base) for index in range(len(rows))] for base in (0, 1))
    holds_codes = all(re.fullmatch(r"-?\d\d?", " ".join(cells[1:]).strip()) for _, cells in rows)
    return len(rows) > 3 and is_counted and (holds_codes or _holds_names(rows, 1, STAGES))


def _holds_names(rows: Sequence[Row], position: int, among: Collection[str] = ()) -> bool:
    """Whether most of a column's cells are stages or events that Snooze knows."""
    names = [challenge_name(cells[position]) for _, cells in rows if cells[position:] and cells[position]]
    return 2 * sum(name in among if among else name not in (None, IGNORE) for name in names) > len(names)


def _are_ends(rows: Sequence[Row]) -> bool:
    """An end always exceeds its onset. Durations do so only at the start of a night, or by chance."""
    try:
        pairs = [[float(cell.replace(",", ".")) for cell in cells[:2]] for _, cells in rows if all(cells[:2])]
        onsets = {onset for onset, _ in pairs}
    except ValueError:
        return False
    if any(second < onset for onset, second in pairs) or not any(onsets):
        return False
    as_ends = sum(second in onsets for onset, second in pairs if onset)
    as_durations = sum(onset + second in onsets for onset, second in pairs if onset)
    return as_ends > as_durations or (as_ends == as_durations and max(onsets) >= _LONGEST_USUAL_EVENT)


def tidied(table: Table) -> Table:
    """Apply a row of units, and choose between columns that could play one role."""
    columns = dict(table.columns)
    units = table.rows[0][1] if table.rows else []
    if all(_UNIT_CELL.fullmatch(table.cell(units, role)) for role in columns):
        table = replace(table, rows=table.rows[1:])
        columns = {role: [column.in_unit(units) for column in found] for role, found in columns.items()}
    for role, found in columns.items():
        if len(found) > 1 and role not in ("stage", "scorer"):
            columns[role] = sorted(found, key=partial(_merit, table, role), reverse=True)
    return replace(table, columns=columns)


def _merit(table: Table, role: str, column: Column) -> tuple[int, ...]:
    """Rank a column for its role by its values, whatever the order of the rows."""
    texts = {column.cell(cells) for _, cells in table.rows} - {""}
    if role == "onset":
        # Seconds need no placing, so they are preferred to a clock, unless they are a length or a latency.
        numbers = [int(found[0]) for text in texts if (found := re.match(r"\d{1,9}", text))]
        is_clock = any(map(parse_clock, texts))
        is_long = max(numbers, default=0) * column.unit_seconds > _LONGEST_USUAL_EVENT
        return is_long and not is_clock, is_clock, bool(texts)
    if role != "event":
        return (bool(texts),)
    # Another column may give each row's stage or position, or hold notes.
    name_by_text = {text: challenge_name(table.meaning(column, text) or text) for text in texts}
    names = set(name_by_text.values()) - {None}
    known = sum(bool(name_by_text.get(column.cell(cells))) for _, cells in table.rows)
    events = names - {*STAGES, NO_STAGE, IGNORE}
    may_be_events = "stage" in table.columns or 2 * known > len(table.rows)
    return bool(events) and may_be_events, len(names - {IGNORE}), len(names)
