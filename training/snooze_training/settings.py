"""What a preset decides. `--set NAME=VALUE` overrides any of it; each recipe adds further settings."""

import ast
import inspect
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Self, get_type_hints

from snooze.errors import UsageError

FINE_TUNE = "fine-tune"
PRESETS = ("quick", "shipped", "paper", FINE_TUNE)
CHALLENGE_TARGET_SHARE = 0.07
OWN_TARGET_SHARE = 0.0

# Shared by the fine-tuning presets. A night or two cannot choose between checkpoints, so it validates once.
FEW_NIGHTS: dict[str, Any] = {
    "cosine_decay": True,
    "validation_runs": 1,
    "validation_share": 0.2,
    "test_share": 0.2,
    "target_share": OWN_TARGET_SHARE,
}


def setting(
    default: Any,
    *,
    lowest: int = 0,
    choices: Sequence[str] = (),
    inherited: bool = False,
    trains: bool = True,
) -> Any:
    """Declare a setting.

    Fine-tuning takes an `inherited` one from the starting model. With `trains=False` it does not affect the
    weights, so a change to it does not start a new run.
    """
    return field(
        default=default,
        metadata={"lowest": lowest, "choices": choices, "inherited": inherited, "trains": trains},
    )


# Every name that a setting has had keeps working: with --set, as an argument and as an attribute.
ALIASES = {"checks": "validation_runs", "views": "augmented_copies", "clip_views": "clip_copies"}


def with_current_names(values: Mapping[str, Any]) -> dict[str, Any]:
    return {ALIASES.get(name, name): value for name, value in sorted(values.items(), key=_is_alias)}


def _is_alias(item: tuple[str, Any]) -> bool:
    return item[0] in ALIASES


class _TakesAliases(type):
    """A dataclass generates __init__, so the aliases are translated before that is called."""

    def __call__(cls, *values: Any, **named: Any) -> Any:
        # A subclass may declare an alias as a field, to give it another default.
        declared = {name: getattr(cls, name) for name in ALIASES if hasattr(cls, name)}
        return super().__call__(*values, **with_current_names(declared) | with_current_names(named))


@dataclass(frozen=True)
class CommonSettings(metaclass=_TakesAliases):
    """Those that every method honours."""

    steps: int  # of the optimiser, for each network
    batch_size: int
    learning_rate: float
    networks: int = setting(1, lowest=1, inherited=True)  # each has another seed and other validation records
    cosine_decay: bool = False
    # How often a network is validated while it trains. The weights of the best time are kept.
    validation_runs: int = setting(10, lowest=1)
    validation_share: float = 0.1
    test_share: float = 0.0  # records kept from every network, and scored for the card
    augmented_copies: int = 0  # augmented copies of a night to train on; 0 trains on it as recorded
    clip_copies: int = 0  # the same for a record that is stitched from clips
    planted_share: float = 0.0  # of the sleepers in such a copy, whose RERAs are planted singly
    simulated_share: float = 0.3  # of the examples drawn, where real and simulated records are mixed
    # Of scored time, for calibration and the event threshold. "own" or 0 takes the held-out records' own.
    target_share: float = setting(CHALLENGE_TARGET_SHARE, trains=False)

    # The most records that a validation run reads; 0 is all of them.
    validation_records: int = field(default=0, kw_only=True)

    def __getattr__(self, name: str) -> Any:
        return object.__getattribute__(self, ALIASES.get(name, name))

    def affecting_weights(self) -> dict[str, Any]:
        return {
            setting.name: getattr(self, setting.name)
            for setting in fields(self)
            if setting.metadata.get("trains", True)
        }

    def inheriting(self, earlier: Mapping[str, Any]) -> Self:
        names = [setting.name for setting in fields(self) if setting.metadata.get("inherited")]
        return replace(self, **{name: earlier[name] for name in names if name in earlier})

    def overridden(self, texts: Mapping[str, str], method: str = "this method") -> Self:
        known = {setting.name: setting for setting in fields(self)}
        texts = with_current_names(texts)
        kinds = get_type_hints(type(self))
        if unknown := [name for name in texts if name not in known]:
            raise UsageError(
                f"unknown setting {unknown[0]!r}: {method} would ignore it. It has {', '.join(known)}"
            )
        return replace(
            self, **{name: self._parsed(known[name], kinds[name], text) for name, text in texts.items()}
        )

    def _parsed(self, known: Field[Any], kind: type, text: str) -> Any:
        declared_by = [owner for owner in type(self).__mro__ if known.name in inspect.get_annotations(owner)]
        is_ours = declared_by[-1].__module__.startswith("snooze_training.")
        if is_ours or kind in (bool, int) or known.metadata.get("choices"):
            return _parse(known, kind, text)
        return _parse_users_own(known.name, kind, text)

    def copy_counts(self) -> tuple[int, int]:
        """Say how many altered copies are trained on: of a night, and of a record of clips."""
        return self.augmented_copies, self.clip_copies

    def idle(self) -> dict[str, str]:
        """Settings that the others leave without effect, and why."""
        return {}


@dataclass(frozen=True)
class Settings(CommonSettings):
    """A ready-made set for a method of your own. `Recipe`'s optimiser honours `weight_decay`."""

    weight_decay: float = 0.0
    dropout: float = 0.0
    crop_steps: int = 0
    teacher_share: float = 0.0


def _parse(known: Field[Any], kind: type, text: str) -> Any:
    name = known.name
    if choices := ("true", "false") if kind is bool else known.metadata.get("choices"):
        if text not in choices:
            raise UsageError(f"{name} is {text!r}; it must be {' or '.join(choices)}")
        return text == "true" if kind is bool else text
    if (name, text) == ("target_share", "own"):
        return OWN_TARGET_SHARE
    lowest = known.metadata.get("lowest", int(name in ("steps", "batch_size")))
    try:
        value = float(text) if kind is float else int(text)
        if lowest <= value < (1 if kind is float else math.inf):
            return value
    except ValueError:
        pass
    wanted = "a number from 0 to under 1" if kind is float else f"a whole number from {lowest}"
    raise UsageError(f"{name} is {text!r}; it must be {wanted}")


def _parse_users_own(name: str, kind: type, text: str) -> Any:
    """Parse a setting of a user's own, whose range Snooze cannot know."""
    if kind is str:
        return text
    with suppress(ValueError, SyntaxError):
        value = float(text) if kind is float else ast.literal_eval(text)
        if not isinstance(value, float) or math.isfinite(value):
            return value
    raise UsageError(f"{name} is {text!r}; it must be {'a number' if kind is float else 'a Python literal'}")
