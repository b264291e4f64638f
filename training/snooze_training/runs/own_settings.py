"""The settings of a user's `train`, which are its keyword-only parameters."""

import ast
import inspect
import json
import math
import types
import typing
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from snooze.errors import UsageError

_NONE = type(None)
# In the order in which they are tried, since any text is a str.
_KINDS = {
    _NONE: "None",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    tuple: "a tuple such as (1,2)",
    list: "a list such as [1,2]",
    dict: "a dict such as {'a':1}",
    Path: "a path",
    str: "text",
}
_TRUTHS = {"true": True, "false": False}


@dataclass(frozen=True)
class Setting:
    """One parameter. With neither `kinds` nor `choices`, it takes a Python literal or else plain text."""

    name: str
    default: Any = None  # as a card records it
    is_required: bool = False
    kinds: tuple[type, ...] = ()
    choices: tuple[Any, ...] = ()

    def parse(self, text: str) -> Any:
        if not self.kinds and not self.choices:
            return _literal_or_text(text)
        for choice in self.choices:
            if str(choice) == text:
                return choice
        for kind in self.kinds:
            with suppress(ValueError):
                return _as(kind, text)
        wanted = [*map(str, self.choices), *(_KINDS[kind] for kind in self.kinds)]
        raise UsageError(f"{self.name} is {text!r}; it must be {' or '.join(wanted)}")


def _literal_or_text(text: str) -> Any:
    try:
        return _TRUTHS[text] if text in _TRUTHS else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def _as(kind: type, text: str) -> Any:
    if kind is _NONE and text.lower() == "none":
        return None
    if kind is bool and text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    if kind is float and not math.isnan(float(text)):
        return float(text)
    if kind in (int, Path, str):
        return kind(text)
    value = _literal_or_text(text)
    if kind is dict and isinstance(value, dict):
        return value
    if kind in (tuple, list) and isinstance(value, tuple | list):
        return kind(value)
    if kind in (tuple, list) and not set(text) & set("()[]{}"):
        return kind(_literal_or_text(part.strip()) for part in text.split(",") if part.strip())
    raise ValueError(text)


def as_recorded(value: Any) -> Any:
    """Return a value as JSON holds it. An object goes by its name, since its address would differ."""

    def named(one: Any) -> Any:
        if isinstance(one, set | frozenset):
            return sorted(map(str, one))
        has_words = type(one).__repr__ is not object.__repr__ or type(one).__str__ is not object.__str__
        return getattr(one, "__name__", str(one) if has_words else type(one).__name__)

    try:
        return json.loads(json.dumps(value, default=named), parse_constant=str)
    except (TypeError, ValueError):
        return str(value)


def settings_of(train: Callable[..., Any]) -> dict[str, Setting]:
    parameters = inspect.signature(train).parameters.values()
    return {one.name: _setting(one, train) for one in parameters if one.kind is one.KEYWORD_ONLY}


def _setting(parameter: inspect.Parameter, train: Callable[..., Any]) -> Setting:
    """Take its type from its annotation, or else from its default."""
    is_required = parameter.default is parameter.empty
    default = None if is_required else parameter.default
    stated = _alternatives(parameter.annotation, train)
    choices = [choice for one in stated if typing.get_origin(one) is Literal for choice in one.__args__]
    kinds = {typing.get_origin(one) or one for one in stated} & set(_KINDS)
    if not choices and kinds <= {_NONE}:
        kinds = {next((kind for kind in _KINDS if isinstance(default, kind)), _NONE)} - {_NONE}
    elif default is None and not is_required:
        kinds.add(_NONE)
    in_order = tuple(kind for kind in _KINDS if kind in kinds)
    return Setting(parameter.name, as_recorded(default), is_required, in_order, tuple(choices))


def _alternatives(annotation: Any, train: Callable[..., Any]) -> tuple[Any, ...]:
    if isinstance(annotation, str):
        # It may name what is imported only for a type checker.
        with suppress(Exception):
            annotation = eval(annotation, getattr(inspect.unwrap(train), "__globals__", {}))
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)
