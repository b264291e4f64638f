"""Lay out slp60 as a scored night, for checking models. Its events have no onsets, so each fills its epoch.

Usage: python scripts/slp60_as_scored_night.py REFERENCE_DATA/real-nights/slp60 FOLDER
"""

import csv
import sys
from pathlib import Path

from snooze.system.files import atomic_file, write_text

APNEA_CODES = {"H", "HA", "OA", "X", "CA", "CAA"}


def lay_out(source: Path, folder: Path) -> Path:
    rows = ["onset,duration,event"]
    with (source / "epochs.tsv").open() as file:
        for epoch in csv.DictReader(file, delimiter="\t"):
            rows.append(f"{epoch['second']},30,Stage {epoch['stage']}")
            rows += (
                [f"{epoch['second']},30,Apnea"] if APNEA_CODES & set((epoch["codes"] or "").split()) else []
            )
    write_text(folder / "slp60.csv", "\n".join(rows) + "\n")
    with atomic_file(folder / "slp60.edf") as temporary:
        temporary.write_bytes((source / "slp60.edf").read_bytes())
    return folder / "slp60.edf"


if __name__ == "__main__":
    if len(sys.argv) != 3:
        raise SystemExit(__doc__)
    print(lay_out(*map(Path, sys.argv[1:])))
