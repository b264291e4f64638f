"""What exists only so that files from earlier releases are still understood.

The training tree has a module of the same name for runs and settings.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

LABEL_FILE_BANNER = b"MATLAB 7.3 MAT-file, Platform: Snooze"


def card_corrections(card: Mapping[str, Any]) -> dict[str, Any]:
    """The winner's card from 0.1.0 lacks the option for the input that its weights need."""
    is_affected = card.get("command") == "snooze-train import-published"
    return {"input_options": {"saturation": "as-recorded"}} if is_affected else {}


def has_simulated_labels(header: Path) -> bool:
    """Nights that 0.1.0 and 0.2.0 simulated say so only in their label file."""
    with suppress(OSError), header.with_name(f"{header.stem}-arousal.mat").open("rb") as file:
        return file.read(len(LABEL_FILE_BANNER)) == LABEL_FILE_BANNER
    return False
