"""Which model folders a request means."""

import os
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.frozen.card import CARD_NAME
from snooze.methods.registry import METHODS, get_method
from snooze.system.files import PROJECT_ROOT, StrPath, read_text

DEFAULT_FILE = "DEFAULT"
_USUAL_METHOD = "compact"


def models_root(models: StrPath | None = None) -> Path:
    root = Path(models or os.environ.get("SNOOZE_MODELS") or PROJECT_ROOT / "models")
    if not root.is_dir():
        raise SnoozeError(f"{root}: no such folder of models; check --models and SNOOZE_MODELS")
    if (root / CARD_NAME).is_file():
        raise SnoozeError(
            f"{root}: is one model's folder; give the folder above it, and the method with --method"
        )
    return root


def stored_methods(root: Path) -> list[str]:
    names = [folder.name for folder in root.iterdir() if folder.is_dir() and not folder.name.startswith(".")]
    others = sorted(name for name in names if name not in METHODS and (root / name / CARD_NAME).exists())
    return [name for name in METHODS if name in names] + others


def default_method(root: Path) -> str:
    """SNOOZE_METHOD, else what the folder's DEFAULT file names, else its only model, else compact."""
    if chosen := os.environ.get("SNOOZE_METHOD"):
        return chosen
    if (root / DEFAULT_FILE).is_file():
        return read_text(root / DEFAULT_FILE).strip()
    stored = stored_methods(root)
    return stored[0] if len(stored) == 1 else _USUAL_METHOD


def model_folders(method: str | None, models: StrPath | None) -> list[Path]:
    """One folder for each part of `a+b`."""
    root = models_root(models)
    names = [name.strip() for name in (method or default_method(root)).split("+")]
    for name in names:
        if name not in METHODS:
            get_method(name)
        if not (root / name).is_dir():
            raise SnoozeError(
                f"{root}: holds no {name} model (it has: {', '.join(stored_methods(root)) or 'none'}); "
                f"choose with --method, or train one with 'snooze-train fit {name}'"
            )
    return [root / name for name in names]
