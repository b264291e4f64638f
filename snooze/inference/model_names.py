"""Finding the model folders that a name such as winner+compact means."""

import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from snooze.errors import SnoozeError, UsageError
from snooze.inference.card import CARD_NAME
from snooze.inference.rates import split_rate
from snooze.methods.registry import METHODS
from snooze.system.files import PROJECT_ROOT, StrPath, read_text

DEFAULT_FILE = "DEFAULT"
BUNDLED = PROJECT_ROOT / "models"
DEFAULT_MODEL = "compact"
WINNER = "winner"
ANSWERS_PREFIX = "vec:"
MODEL_NAMED = "snooze.model_named"  # an audit event, by which fit learns that a user's code needs a model


@dataclass(frozen=True)
class ModelLocation:
    """A model's folder, what to call it, and a warning if another might have been meant."""

    folder: Path
    name: str
    ambiguity: str = ""
    is_answers: bool = False  # the folder holds .vec or .npy files
    may_run_code: bool = True
    rate: float | None = None  # of its answers, if it was stated


def home() -> Path:
    if folder := os.environ.get("SNOOZE_HOME"):
        return Path(folder).expanduser()
    from platformdirs import user_data_path

    return user_data_path("snooze", appauthor=False)


def downloaded_models() -> Path:
    return home() / "models"


def is_model(folder: Path) -> bool:
    return os.path.isfile(folder / CARD_NAME)  # noqa: PTH113 - Path.is_file raises on an overlong name


def models_root(models: StrPath | None = None) -> Path:
    root = Path(models or os.environ.get("SNOOZE_MODELS") or BUNDLED)
    if not root.is_dir():
        raise SnoozeError(f"{root}: no such folder of models; check --models and SNOOZE_MODELS")
    if is_model(root):
        raise SnoozeError(f"{root}: is one model's folder; give the folder above it, or give it to --method")
    return root


def stored_names(root: Path) -> list[str]:
    folders = root.iterdir() if root.is_dir() else []
    names = [folder.name for folder in folders if folder.is_dir() and not folder.name.startswith(".")]
    others = sorted(name for name in names if name not in METHODS and is_model(root / name))
    return [name for name in METHODS if name in names] + others


def default_request(root: Path) -> str:
    """SNOOZE_METHOD, else what the folder's DEFAULT file names, else its only model, else compact."""
    if chosen := os.environ.get("SNOOZE_METHOD"):
        return chosen
    if (root / DEFAULT_FILE).is_file():
        return read_text(root / DEFAULT_FILE).strip()
    stored = stored_names(root)
    return stored[0] if len(stored) == 1 else DEFAULT_MODEL


def find_models(request: StrPath | None, models: StrPath | None = None) -> list[ModelLocation]:
    """Find a folder for each part of `a+b`. A part is a name, the path of a model's folder, or vec:DIR."""
    if isinstance(request, os.PathLike):
        return [_at_path(os.fspath(request))]
    root = models_root(models)
    is_in_an_entry = root.resolve() == BUNDLED.resolve() and (root / DEFAULT_FILE).is_file()
    is_asked_for = bool(request or os.environ.get("SNOOZE_METHOD") or is_in_an_entry)
    waiting = (request or default_request(root)).split("+")
    found = []
    while waiting:
        # A folder's own name may hold a plus.
        joined = ["+".join(waiting[:count]).strip() for count in range(len(waiting), 0, -1)]
        part = next((text for text in joined if _exists(text, root)), joined[-1])
        if not part:
            raise UsageError(f"{request!r} lacks a model on one side of a plus")
        if part.startswith(ANSWERS_PREFIX):
            found.append(_answers(part))
        elif _is_path(part):
            found.append(_at_path(part))
        else:
            found.append(_by_name(part, root))
            if models is None:
                sys.audit(MODEL_NAMED, part, found[-1].folder)
        del waiting[: part.count("+") + 1]
    return found if is_asked_for else [replace(location, may_run_code=False) for location in found]


def _exists(text: str, root: Path) -> bool:
    if text.startswith(ANSWERS_PREFIX):
        folder = text.removeprefix(ANSWERS_PREFIX)
        without_rate = re.sub(r"@[\d./]+$", "", folder)
        return any(map(os.path.isdir, (_expanded(folder), _expanded(without_rate))))
    return is_model(root / text) or is_model(_expanded(text))


def _answers(text: str) -> ModelLocation:
    typed, rate = split_rate(text.removeprefix(ANSWERS_PREFIX))
    folder = _expanded(typed)
    if not folder.is_dir():
        raise SnoozeError(f"{folder}: no such folder of answers; check the path after {ANSWERS_PREFIX}")
    # Not by its whole path, which would go into reports.
    return ModelLocation(folder, ANSWERS_PREFIX + folder.resolve().name, is_answers=True, rate=rate)


def _is_path(text: str) -> bool:
    return "/" in text or os.sep in text or text.startswith((".", "~")) or text.endswith(".py")


def _expanded(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 - Path.expanduser raises on an unknown user


def _at_path(text: str) -> ModelLocation:
    folder = _expanded(text)
    if folder.suffix == ".py" and folder.is_file():
        raise UsageError(f"{folder}: is a method's file; make a model of it with 'snooze-train fit {folder}'")
    if not folder.is_dir():
        raise SnoozeError(f"{folder}: no such model folder; check the path")
    if not is_model(folder) and (inside := stored_names(folder)):
        raise SnoozeError(f"{folder}: is a folder of models; name one, as in {folder / inside[0]}")
    if not is_model(folder) and any(folder.glob("*.vec")):
        raise UsageError(f"{folder}: holds .vec files and no model; give it as {ANSWERS_PREFIX}{folder}")
    whole = folder.resolve()
    # Somebody's own drcnn must not be reported under the bundled one's name.
    is_namesake = whole.name in (*METHODS, WINNER) and whole.parent not in (
        BUNDLED.resolve(),
        downloaded_models().resolve(),
    )
    return ModelLocation(folder, f"{whole.parent.name}/{whole.name}" if is_namesake else whole.name)


def _by_name(name: str, root: Path) -> ModelLocation:
    """The folder of models first, then the downloaded models, then the current folder."""
    others = [folder for folder in (downloaded_models() / name, Path(name)) if is_model(folder)]
    if (root / name).is_dir():
        others.insert(0, root / name)
    if not others:
        raise _not_found(name, root)
    chosen = others[0]
    rivals = [folder for folder in others[1:] if _card_bytes(folder) != _card_bytes(chosen)]
    ambiguity = rivals and (
        f"{name!r} is taken to mean {chosen}; for the other model of that name, "
        f"give its path: {rivals[0].absolute()}"
    )
    # Whoever asks for one of our models, or for a downloaded one, does not expect anybody's code to run.
    is_ours = name in (*METHODS, WINNER) or chosen.parent == downloaded_models()
    return ModelLocation(chosen, name, ambiguity or "", may_run_code=not is_ours)


def _card_bytes(folder: Path) -> bytes:
    return (folder / CARD_NAME).read_bytes() if is_model(folder) else b""


def _not_found(name: str, root: Path) -> SnoozeError:
    if name == WINNER:
        return SnoozeError(
            f"the winner's model is not in {downloaded_models()} yet; get it with: snooze download winner"
        )
    stored = stored_names(root)
    if name in METHODS:
        bundled = f", give the bundled one's path, {BUNDLED / name}," if is_model(BUNDLED / name) else ""
        return SnoozeError(
            f"{root}: holds no {name} model (it has: {', '.join(stored) or 'none'}); "
            f"choose with --method{bundled} or train one with 'snooze-train fit {name}'"
        )
    if Path(name).is_dir() and (inside := stored_names(Path(name))):
        return UsageError(f"{name}: is a folder of models; name one, as in {name}/{inside[0]}")
    known = dict.fromkeys([*stored, *stored_names(downloaded_models()), WINNER])
    return UsageError(f"unknown method {name!r}; give a model's folder, or one of {', '.join(known)}")
