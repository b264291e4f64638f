"""Where a record comes from, as far as its files state it. Nothing is guessed from its name."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from snooze.common.earlier_releases import LABEL_FILE_BANNER, has_simulated_labels
from snooze.system.files import read_text

CHALLENGE = "Challenge nights"
STITCHED = "stitched real clips"
SIMULATED = "simulated nights"
OTHER = "other recordings"
CHALLENGE_NAMES = "tr[0-9][0-9]-[0-9][0-9][0-9][0-9]"
CHALLENGE_CREDIT = (
    "PhysioNet/CinC Challenge 2018 (Ghassemi et al., 2018; ODC-By 1.0), recorded at Massachusetts General "
    "Hospital and scored by its sleep technologists"
)
CLIP_LIST = "clips.tsv"
# The simulator writes this comment into a header, and this banner into a label file.
SIMULATED_COMMENT = "# Simulated by Snooze"
SIMULATED_BANNER = LABEL_FILE_BANNER
SIMULATED_EQUIPMENT = "Simulated_by_Snooze"  # in an EDF's header
_CLIP_COLUMNS = {"record", "start_sample", "samples", "class", "group"}


def download_note(record: Path) -> Path:
    """The file that `snooze download` leaves beside a record once it matches PhysioNet's checksums."""
    return record.with_name(f".{record.stem}.source")


def clip_list(record: Path) -> Path | None:
    """The list of clips beside the record or above its folder, if it names this record."""
    for path in (folder / CLIP_LIST for folder in record.absolute().parents[:2]):
        with suppress(OSError, ValueError):
            heading, *rows = (line.split("\t") for line in read_text(path).splitlines())
            column = heading.index("record")
            if set(heading) >= _CLIP_COLUMNS and any(
                row[column : column + 1] == [record.stem] for row in rows
            ):
                return path
    return None


def _is_simulated(record: Path) -> bool:
    if record.suffix.lower() == ".hea":
        return has_simulated_labels(record) or (record.is_file() and SIMULATED_COMMENT in read_text(record))
    with suppress(OSError), record.open("rb") as file:
        return SIMULATED_EQUIPMENT.encode() in file.read(168)[88:]
    return False


def provenance_of(record: Path) -> str:
    """`record` is a header or an EDF file, or a link to one."""
    for place in (record, record.resolve()):
        if clip_list(place):
            return STITCHED
        if _is_simulated(place):
            return SIMULATED
        if download_note(place).is_file():
            return CHALLENGE
    return OTHER


def describe_provenance(kinds: Iterable[str]) -> str:
    return " and ".join(sorted(set(kinds)))
