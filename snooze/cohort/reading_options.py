"""A lab's reading options, as flags, as arguments of `read_record`, or once for all in a TOML file."""

import json
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from snooze.errors import UsageError
from snooze.labels.options import ROLES, ScoringOptions
from snooze.records.montage.selection import channel_named
from snooze.system.files import StrPath, read_text

_TABLES = ("montage", "columns", "only", "event_names")
_TYPES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(_TABLES, (dict,)),
    **dict.fromkeys(("stage_codes", "scorer", "hypopnea_rule", "encoding", "target"), (str,)),
    "truly_none": (str, list),
    "epoch_seconds": (int, float),
    "prefer_lab": (bool,),
}


def _listed(value: str | Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


def _read(path: Path) -> dict[str, Any]:
    try:
        content = {name.replace("-", "_"): value for name, value in tomllib.loads(read_text(path)).items()}
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: is not valid TOML ({error})") from None
    for name, value in content.items():
        if name not in _TYPES:
            raise UsageError(f"{path}: {name!r} is no option; the options are {', '.join(_TYPES)}")
        if type(value) not in _TYPES[name]:
            raise UsageError(f"{path}: {name} cannot be {value!r}; see the manual's page on scoring files")
        for key, entry in (
            value.items() if isinstance(value, dict) else [(name, value)] * (name == "truly_none")
        ):
            texts = entry if isinstance(entry, list) and name not in ("montage", "event_names") else [entry]
            if not all(isinstance(text, str) for text in texts):
                raise UsageError(f"{path}: under {name}, {key} must be text in quotes")
    try:
        _options(content)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    return content


def _options(stated: Mapping[str, Any]) -> tuple[dict[str, str], ScoringOptions]:
    values = dict(stated)
    montage = {channel_named(name): label for name, label in values.pop("montage", {}).items()}
    roles = values.get("columns", {})
    values["columns"] = {heading: role for role, headings in roles.items() for heading in _listed(headings)}
    values["only"] = {heading: _listed(kept) for heading, kept in values.get("only", {}).items()}
    values["truly_none"] = tuple(sorted(set(_listed(values.get("truly_none", ())))))
    return montage, ScoringOptions(**values)


def reading_options(file: StrPath | None, **given: Any) -> tuple[dict[str, str], ScoringOptions]:
    """Return the montage and the options for scoring. What is `given` is added to the file's, and wins."""
    stated = _read(Path(file)) if file else {}
    for name, value in given.items():
        if name in _TABLES:
            stated[name] = {**stated.get(name, {}), **(value or {})}
        elif value not in (None, (), []) and value is not False:
            stated[name] = value
    return _options(stated)


def _text(value: str | Sequence[str]) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def draft(
    montage: Mapping[str, str],
    options: ScoringOptions,
    roles: Mapping[str, str],
    unknown_names: Iterable[str],
) -> str:
    """Write the options as they now stand. What only the lab can know is left as a comment."""
    lines = [
        "# Reading options for Snooze's --options. Check each line; one that begins with # has no effect."
    ]
    examples = {
        "scorer": "AB",
        "stage_codes": "aasm",
        "hypopnea_rule": "4-percent",
        "encoding": "gbk",
        "target": "rera",
    }
    for name, example in examples.items():
        value = getattr(options, name)
        lines.append(f"{name} = {_text(value)}" if value else f"# {name} = {_text(example)}")
    for name in ("truly_none", "epoch_seconds", "prefer_lab"):
        if value := getattr(options, name):
            lines.append(f"{name} = {_text(value)}")
    lines += ["", "[montage]", *(f"{_text(name)} = {_text(label)}" for name, label in montage.items())]
    lines += ["", "[columns]"]
    known = {**roles, **options.columns}
    for role in ROLES:
        if headings := [heading for heading in known if known[heading] == role]:
            lines.append(f"{role} = {_text(headings if len(headings) > 1 else headings[0])}")
    if unused := [heading for heading, role in known.items() if not role]:
        lines.append(f"# ignore = {_text(unused)}")
    lines += ["", "[only]", *(f"{_text(heading)} = {_text(kept)}" for heading, kept in options.only.items())]
    lines += ["", "[event_names]"]
    lines += [f"{_text(text)} = {_text(kind)}" for text, kind in options.event_names.items()]
    lines += [f'# {_text(text)} = "ignore"' for text in unknown_names]
    return "\n".join(lines) + "\n"
