"""Excel workbooks. Each sheet is turned into lines of text, and read as any other table is."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from snooze.common.notes import Note, quoted
from snooze.errors import SnoozeError, reading
from snooze.lab.scoring.formats import hypnogram, table
from snooze.lab.scoring.scored_events import NotScoring, ScoredEvent, ScoringFile

_ZIP = b"PK\3\4"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_MOST_ROWS = 200_000
_MOST_COLUMNS = 100
_MOST_BYTES = 300_000_000
Sheet = tuple[str, list[Sequence[Any]]]


def recognises(file: ScoringFile) -> bool:
    return file.suffix in (".xlsx", ".xlsm", ".xls") and file.opening.startswith((_ZIP, _COMPOUND_FILE))


def read(file: ScoringFile) -> list[ScoredEvent]:
    with reading(file.path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        sheets = list(_xlsx_sheets(file) if file.opening.startswith(_ZIP) else _xls_sheets(file))
    found = []
    failures = []
    for title, rows in sheets:
        if len(rows) >= _MOST_ROWS:
            raise SnoozeError(f"{file.path}: a sheet has {_MOST_ROWS} rows or more; export it as CSV")
        sheet = replace(file, given_text="\n".join("\t".join(map(_as_text, row)) for row in rows))
        try:
            if sheet.text.strip():
                listed = (hypnogram if hypnogram.recognises(sheet) else table).read(sheet)
                found.append([replace(row, sheet=title) for row in listed])
        except NotScoring as error:
            failures.append((title, error))
    if failures and not found:
        raise failures[0][1]
    for title, _ in failures:
        file.warn(Note.of("the sheet ", quoted(title), " holds no table of events, and was not read"))
    return [event for events in found for event in events]


def _xlsx_sheets(file: ScoringFile) -> Iterator[Sheet]:
    import openpyxl

    with zipfile.ZipFile(file.path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise SnoozeError(f"{file.path}: unpacks to far more than a night's scoring; export it as CSV")
    for sheet in openpyxl.load_workbook(io.BytesIO(file.path.read_bytes()), read_only=True, data_only=True):
        # Exporters often state a wrong size, which would cut rows off.
        sheet.reset_dimensions()
        yield sheet.title, [row[:_MOST_COLUMNS] for row in islice(sheet.values, _MOST_ROWS)]


def _xls_sheets(file: ScoringFile) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=file.path.read_bytes(), logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if cell.value < 1 else moment

    for sheet in book.sheets():
        yield sheet.name, [list(map(value, row)) for row in sheet.get_rows()]


def _as_text(value: Any) -> str:
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, dt.datetime) and value.year <= 1900:
        return value.time().isoformat()
    if isinstance(value, dt.datetime):
        return value.isoformat(" ")
    if isinstance(value, float):
        # Never three decimals, which could be taken for thousands.
        return str(int(value)) if value.is_integer() else f"{value:.9f}"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
