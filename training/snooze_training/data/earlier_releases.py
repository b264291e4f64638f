"""What exists only so that a cache which release 0.4.0 filled is still used.

That release named its files after digests of Snooze's own source, which each file's index repeats.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from snooze_training import code_identity


def is_same_code(earlier: Mapping[str, Any], wanted: code_identity.Code) -> bool:
    """Say whether code that 0.4.0 recorded does what the wanted code does."""
    stated = code_identity.with_stated_versions(earlier)
    return all(stated.get(module) == stamp for module, stamp in wanted.items())


def _json_files(folder: Path, pattern: str) -> Iterator[dict[str, Any]]:
    for path in folder.glob(pattern):
        with suppress(OSError, ValueError):
            yield dict(json.loads(path.read_text()))


def equivalent_code(
    work: Path, method: str, wanted: code_identity.Code
) -> list[tuple[Mapping[str, str], str]]:
    """List the records of code, and of a teacher's code, under which 0.4.0 may have cached these inputs."""
    codes = []
    for index in _json_files(work / "cache" / method, "*.json"):
        code = index.get("code", {})
        if "snooze.arrays" in code and code not in codes and is_same_code(code, wanted):
            codes.append(code)
    teachers = (
        {run.get("teacher's code") or "" for run in _json_files(work / "runs", "*/run.json")}
        if codes
        else set()
    )
    return [(code, teachers_code) for code in codes for teachers_code in sorted(teachers | {""})]
