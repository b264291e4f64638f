"""The folder of --results, which keeps each model's result for each night.

    snooze-results.json               the format's version
    MODEL-KEY/model.json              what the model is, and where it was
    MODEL-KEY/NIGHT-KEY.npz           its result for one night, read with one set of options

Every file appears whole, and two runs that write the same one write the same, so nothing needs a lock.
"""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

from snooze.cohort.reading import NightFiles
from snooze.common.notes import Note
from snooze.errors import SnoozeError
from snooze.evaluation.events import ArousalTrace
from snooze.evaluation.model_result import ModelResult
from snooze.evaluation.result_file import UNREADABLE, read_result, write_result
from snooze.inference.answers import Answers, answer_files
from snooze.inference.card import CARD_NAME, read_card
from snooze.inference.member import Member
from snooze.inference.model import FrozenModel
from snooze.inference.model_names import ANSWERS_PREFIX, BUNDLED, DEFAULT_MODEL
from snooze.records import identity
from snooze.records.paths import header_of
from snooze.system.files import digest, is_held, read_text, sha256, write_json

# Raise it when a file's layout changes, or when the same inputs would give another result.
FORMAT_VERSION = 1
_FORMAT_FILE = "snooze-results.json"
_MODEL_FILE = "model.json"
_ANSWERS = "answers"
_LENDER = "stand-in for wake and apnea"
# These only say which other nights are in the run. What they change shows in the label files that are found.
_OPTIONS_OF_THE_RUN = ("is_only_record", "namesakes", "run")


def file_name_for(text: str) -> str:
    """Make a name that any file system and any shell takes as it is."""
    return re.sub(r"[^A-Za-z0-9_+-]+", "_", text)[-60:].strip("_-") or "_"


@dataclass(frozen=True)
class KeptModel:
    """What is known of a model without opening it.

    Attributes:
        title: What the user called it.
        request: What --method must be to name it from any folder.
        key: The name of the folder of its results.
        cards: The SHA-256 of each member's card, by its path.
    """

    title: str
    request: str
    key: str
    cards: Mapping[str, str]
    answer_folders: list[str]

    @classmethod
    def of(cls, title: str, model: FrozenModel) -> "KeptModel":
        paths = [member.folder.resolve() / CARD_NAME for member in model.members if member.needs_signals]
        cards = {str(path): sha256(path) for path in paths}
        folders = [str(member.folder.resolve()) for member in model.members if not member.needs_signals]
        requests = list(map(_request_for, model.members))
        # A card lists the SHA-256 of every file, so a model keeps its results wherever it is moved.
        contents = [
            cards[str(member.folder.resolve() / CARD_NAME)] if member.needs_signals else request
            for member, request in zip(model.members, requests, strict=True)
        ]
        key = f"{file_name_for(model.name)}-{digest(model.name, contents)}"
        return cls(title, "+".join(requests), key, cards, folders)

    @property
    def needs_signals(self) -> bool:
        return bool(self.cards)

    def files(self, records: Mapping[str, Path]) -> Iterator[Path]:
        """List those of its files that are still there, with its answers for these records."""
        for card in map(Path, self.cards):
            yield card
            with suppress(SnoozeError, OSError):
                yield from (card.parent / name for name in read_card(card.parent).files)
        for folder in self.answer_folders:
            for name, record in records.items():
                yield from answer_files(Path(folder), name, header_of(record))

    @property
    def has_changed(self) -> bool:
        """Whether another model is now where this one was. One that is gone has not changed."""
        for path, checksum in self.cards.items():
            with suppress(OSError):
                if sha256(Path(path)) != checksum:
                    return True
        return False


def _request_for(member: Member) -> str:
    folder = member.folder.resolve()
    if not isinstance(member, Answers):
        return str(folder)
    return f"{ANSWERS_PREFIX}{folder}" + (f"@{member.rate!r}" if member.rate else "")


class KeptNight:
    """One night's place in the folder. It looks at the night's files, but reads no signal."""

    def __init__(self, folder: Path, files: NightFiles) -> None:
        self._folder = folder
        self._files = files
        self._signals = digest([identity.of_large_file(path) for path in files.stored.files])
        # An EDF file may hold the labels too, and is covered as a signal file.
        label_paths = [path for path in files.label_source.paths if path not in files.stored.files]
        self._labels = identity.of_files(label_paths)

    def made_from(self, model: KeptModel) -> dict[str, str]:
        """Digest each thing that the model's result for this night depends on, by what to call it."""
        sources = {"signals": self._signals, "labels": self._labels}
        if model.needs_signals:
            sources[_LENDER] = self._lender
        if model.answer_folders:
            paths = []
            for folder in model.answer_folders:
                paths += answer_files(Path(folder), self._files.name, self._files.stored.path)
            sources[_ANSWERS] = digest(list(map(identity.of_large_file, paths))) if paths else ""
        return sources

    @cached_property
    def _lender(self) -> str:
        card = BUNDLED / DEFAULT_MODEL / CARD_NAME
        return sha256(card) if card.is_file() else ""

    def _path(self, model: KeptModel) -> Path:
        reader = self._files.reader
        scoring = {
            name: value for name, value in asdict(reader.scoring).items() if name not in _OPTIONS_OF_THE_RUN
        }
        # Only what was set counts, so that a release with one more option still finds these results.
        options = {name: value for name, value in scoring.items() if value}
        record = self._files.stored
        key = digest(record.files[0].resolve(), options, reader.channels if model.needs_signals else {})
        return self._folder / model.key / f"{file_name_for(record.path.stem)}-{key}.npz"

    def read(
        self, model: KeptModel, threshold: float | None, *, answers_may_be_gone: bool = False
    ) -> tuple[ModelResult | None, list[str]]:
        """Return the kept result if it can be read, and what has changed since it was made."""
        try:
            then, result = read_result(self._path(model), threshold)
        except FileNotFoundError:
            return None, []
        except UNREADABLE:
            return None, ["file in the results folder"]
        now = self.made_from(model)
        if answers_may_be_gone and now.get(_ANSWERS) == "":
            del now[_ANSWERS]
        if not result.borrowed:
            now.pop(_LENDER, None)
        return result, [name for name in now if now[name] != then.get(name)]

    def write(
        self, model: KeptModel, made_from: Mapping[str, str], result: ModelResult, trace: ArousalTrace | None
    ) -> None:
        write_result(self._path(model), made_from, result, trace)


class ResultsFolder:
    """The folder as a whole. It need not exist yet, and one of an unknown version is refused."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        if path.exists() and not path.is_dir():
            raise SnoozeError(f"{path}: is a file, but --results needs a folder; choose another name")
        marker = path / _FORMAT_FILE
        if not marker.is_file():
            return
        try:
            version = json.loads(read_text(marker))["format_version"]
        except (ValueError, KeyError, TypeError):
            raise SnoozeError(f"{marker}: damaged; restore it, or choose another folder") from None
        if version != FORMAT_VERSION:
            raise SnoozeError(
                f"{marker}: unknown format version {version!r}; this release reads version "
                f"{FORMAT_VERSION}. Upgrade Snooze, or choose another folder"
            )

    def files(self) -> Iterator[Path]:
        yield self.path / _FORMAT_FILE
        for description in self.path.glob(f"*/{_MODEL_FILE}"):
            yield from description.parent.iterdir()

    def add(self, model: KeptModel) -> None:
        """Make room for a model's results, and clear what killed runs left of them."""
        if not (self.path / _FORMAT_FILE).is_file():
            write_json(self.path / _FORMAT_FILE, {"format_version": FORMAT_VERSION})
        folder = self.path / model.key
        if _read_model(folder) != model:
            write_json(folder / _MODEL_FILE, asdict(model))
        for leftover in folder.glob(".*.partial"):
            if not is_held(leftover):
                with suppress(OSError):
                    leftover.unlink()

    def models(self) -> tuple[list[KeptModel], list[Note]]:
        """List the models that it holds, and warn of those that must be left out."""
        held = []
        notes = []
        for description in sorted(self.path.glob(f"*-{'[0-9a-f]' * 20}/{_MODEL_FILE}")):
            if model := _read_model(description.parent):
                held.append(model)
            else:
                notes.append(Note(f"{description.parent.name} is damaged; name its model with --method"))
        current = [model for model in held if not model.has_changed]
        requests = {model.request for model in current}
        for title in sorted({model.title for model in held if model.request not in requests}):
            notes.append(
                Note(f"{title} has changed since it was scored, and is left out; name it with --method")
            )
        return _told_apart(current), notes


def _told_apart(models: Sequence[KeptModel]) -> list[KeptModel]:
    """Add the name of its results' folder to a title that several models have."""
    counts = Counter(model.title for model in models)
    return [
        replace(model, title=f"{model.title} ({model.key})") if counts[model.title] > 1 else model
        for model in models
    ]


def _read_model(folder: Path) -> KeptModel | None:
    try:
        facts = json.loads(read_text(folder / _MODEL_FILE))
        cards = dict(facts["cards"])
        answer_folders = list(map(os.fspath, facts["answer_folders"]))
        return KeptModel(str(facts["title"]), str(facts["request"]), folder.name, cards, answer_folders)
    except (OSError, ValueError, KeyError, TypeError):
        return None
