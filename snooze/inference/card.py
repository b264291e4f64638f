"""card.json: what a model folder holds, where its weights came from, and when its outputs can be used."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from fnmatch import fnmatchcase
from pathlib import Path, PureWindowsPath
from typing import Any

from snooze.common.earlier_releases import card_corrections
from snooze.errors import SnoozeError, UsageError
from snooze.records.channels import BREATHING, CHANNELS, EEG, SAO2
from snooze.records.montage.selection import channel_named
from snooze.system.files import read_text, write_json
from snooze.system.pointers import refuse_pointer

FORMAT_VERSION = 1
CARD_NAME = "card.json"
_NAMES_IN_FILE = {"output_checks": "checks"}


_REQUIRED = ("method", "input_version", "channels", "files")

EEG_ONLY = "EEG only"
BREATHING_ONLY = "breathing only"
WITH_SATURATION = "breathing and SpO2"
ALL = "all channels"
# A user's file holds the function `load`, or a Method whose networks are ONNX graphs.
FUNCTIONS = "functions"
NETWORKS = "networks"
THRESHOLD_RECORDS = "the records that its threshold was chosen on"  # which may not have been held out
UNTRAINED = "learned from nothing: do not use it"


@dataclass(frozen=True)
class Card:
    """`files` maps each graph to its SHA-256, and `training_files` what only training reads.

    `training_records` may hold shell-style patterns.
    """

    method: str
    input_version: int
    channels: list[str]
    files: dict[str, str]
    outputs: dict[str, str] = field(default_factory=dict)
    input_options: dict[str, str] = field(default_factory=dict)
    event_threshold: float = 0.5
    training_data: list[dict[str, Any]] = field(default_factory=list)
    training_records: list[str] = field(default_factory=list)
    command: str = ""
    seed: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    scores: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    training_files: dict[str, str] = field(default_factory=dict)
    started_from: dict[str, Any] = field(default_factory=dict)
    skipped_records: dict[str, str] = field(default_factory=dict)
    side_thresholds: dict[str, float] = field(default_factory=dict)  # for wake and apnea events; else 0.5
    thresholds_chosen_on: str = ""
    output_checks: list[dict[str, Any]] = field(default_factory=list)
    unusable: dict[str, dict[str, str]] = field(default_factory=dict)  # why, by output and family of channels

    # Records' names, by digest of their samples.
    training_digests: dict[str, str] = field(default_factory=dict)
    target: str = "any-arousal"  # which scored events it learned as targets
    finds_reras: bool = True  # false if most of those targets were other arousals

    earlier_commands: list[str] = field(
        default_factory=list
    )  # of the shorter runs that `command` went on from
    made_with: dict[str, Any] = field(default_factory=dict)  # versions, the commit and the processor
    run: str = ""  # a digest of all that decided the weights

    denied_channels: list[str] = field(default_factory=list)  # left out on purpose when it was trained
    # For a user's own method: its Python file among `files`, what that holds, and what it requires.
    code: str = ""
    code_kind: str = ""
    requirements: list[str] = field(default_factory=list)
    # Within the model: the "files" that came from the user's project, the "import_paths" of its modules, and
    # the "working_folder" that its process starts in.
    project: dict[str, Any] = field(default_factory=dict)

    def was_trained_on(self, record_name: str, digest: str | None = None) -> bool:
        """Go by the samples where the card knows them, and otherwise by the record's name."""
        if digest in self.training_digests:
            return True
        identified = set(self.training_digests.values()) if digest else set()
        names = [name for name in self.training_records if name not in identified]
        return any(record_name == name or fnmatchcase(record_name, name) for name in names)


def write_card(folder: Path, card: Card) -> None:
    content = {_NAMES_IN_FILE.get(name, name): value for name, value in asdict(card).items()}
    write_json(folder / CARD_NAME, {"format_version": FORMAT_VERSION, **content})


def read_card(folder: Path) -> Card:
    path = folder / CARD_NAME
    refuse_pointer(path)
    if not path.is_file():
        raise SnoozeError(f"{path}: not found; {folder} is not a whole model folder")
    try:
        content = json.loads(read_text(path))
    except ValueError as error:
        raise SnoozeError(f"{path}: damaged ({error}); restore the model folder or train it again") from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if version != FORMAT_VERSION:
        raise SnoozeError(
            f"{path}: unknown format version {version!r}; this release reads version {FORMAT_VERSION}. "
            "Upgrade Snooze"
        )
    names = {item.name: _NAMES_IN_FILE.get(item.name, item.name) for item in fields(Card)}
    known = {name: content[stored] for name, stored in names.items() if stored in content}
    faulty = [name for name in _VALIDATORS if not _is_valid(name, known)]
    if not faulty and known.get("code") and known["code"] not in known["files"]:
        faulty = ["code"]
    if faulty:
        raise SnoozeError(
            f"{path}: damaged (missing or wrong: {', '.join(faulty)}); restore the model folder"
        )
    if "denied_channels" not in known:
        known["denied_channels"] = _denied_by_command(str(known.get("command", "")))
    return Card(**known | card_corrections(known))


def _denied_by_command(command: str) -> list[str]:
    """Find the channels that a card from before 0.5.0 was denied, which only its command shows."""
    denied = []
    for name in re.findall(r"--channel[ =]'?([^\s=']+)='?(?:\s|$)", command):
        with suppress(UsageError):
            denied.append(channel_named(name))
    return denied


def _all_of(kind: type, container: Any = list) -> Any:
    return lambda value: isinstance(value, container) and all(isinstance(item, kind) for item in value)


def _is_probability(value: Any) -> bool:
    return isinstance(value, int | float) and 0 <= value <= 1


def _names_files(value: Any) -> bool:
    """Say whether these are files within the model's folder."""
    paths = map(PureWindowsPath, value) if isinstance(value, dict) else None
    return paths is not None and all(
        path.parts and not path.anchor and ".." not in path.parts for path in paths
    )


def _describes_project(value: Any) -> bool:
    if not isinstance(value, dict) or not value:
        return value == {}
    if not all(_all_of(str)(value.get(name)) for name in ("files", "import_paths")):
        return False
    folders = [value.get("working_folder"), *value["import_paths"]]
    return _all_of(str)(folders) and _names_files({f"{folder}/file": "" for folder in folders})


def _are_pins(value: Any) -> bool:
    """Say whether each is a package and its version, so that none can be an option or an address for pip."""
    return _all_of(str)(value) and all(re.fullmatch(r"[A-Za-z0-9][\w.-]*==[\w.!]+", pin) for pin in value)


_VALIDATORS = {
    "method": lambda value: isinstance(value, str),
    "input_version": lambda value: isinstance(value, int),
    "channels": _all_of(str),
    "files": lambda value: value and _names_files(value),
    "training_files": _names_files,
    "outputs": _all_of(str, dict),
    "input_options": _all_of(str, dict),
    "event_threshold": _is_probability,
    "side_thresholds": lambda value: isinstance(value, dict) and all(map(_is_probability, value.values())),
    "training_data": _all_of(dict),
    "training_records": _all_of(str),
    "training_digests": _all_of(str, dict),
    "scores": _all_of(dict),
    "notes": _all_of(str),
    "output_checks": _all_of(dict),
    "denied_channels": _all_of(str),
    "code": lambda value: isinstance(value, str),
    "code_kind": lambda value: value in ("", FUNCTIONS, NETWORKS),
    "requirements": _are_pins,
    "project": _describes_project,
    "settings": lambda value: isinstance(value, dict),
    "made_with": lambda value: isinstance(value, dict),
    "unusable": lambda value: isinstance(value, dict) and _all_of(dict)(list(value.values())),
}


def _is_valid(name: str, content: dict[str, Any]) -> bool:
    return bool(_VALIDATORS[name](content[name])) if name in content else name not in _REQUIRED


FAMILIES = {EEG_ONLY: EEG, BREATHING_ONLY: BREATHING, WITH_SATURATION: (*BREATHING, SAO2), ALL: CHANNELS}


def family_of(channels: Collection[str]) -> str | None:
    """None for channels with neither EEG nor breathing among them."""
    has_eeg, has_breathing = (any(name in channels for name in group) for group in (EEG, BREATHING))
    if has_eeg:
        return ALL if has_breathing else EEG_ONLY
    return (WITH_SATURATION if SAO2 in channels else BREATHING_ONLY) if has_breathing else None


def unusable_reason(card: Card, output: str, channels: Collection[str]) -> str:
    """Why the output must not be used on these channels; empty if it may be."""
    family = family_of(channels)
    if card.outputs.get(output) == UNTRAINED:
        return "was never trained"
    if why := card.unusable.get(output, {}).get(family or ""):
        return f"is not usable with {family}: {why}"
    # Until a check says otherwise, an output needs the signals by which people score it.
    is_checked = any(
        (check.get("output"), check.get("channels")) == (output, family) for check in card.output_checks
    )
    if not is_checked and output == "apnea" and family in (None, EEG_ONLY):
        return "needs a breathing signal"
    return "needs an EEG lead or a breathing signal" if output == "wake" and family is None else ""
