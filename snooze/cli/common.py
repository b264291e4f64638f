"""What every command shares: options, messages and exit statuses."""

import argparse
import io
import math
import os
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from snooze.errors import SnoozeError, UsageError, describe
from snooze.system.allocator import keep_freed_memory

if TYPE_CHECKING:
    from snooze.frozen.model import FrozenModel
    from snooze.labels.labelled import Reader


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def say_about(record: str, mapping: Sequence[str], warnings: Sequence[str]) -> None:
    for line in mapping:
        say(f"{record}: {line}")
    for warning in warnings:
        say(f"warning: {record}: {warning}")


def printable(text: str) -> str:
    """Labels come from other people's files; they must not steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def _harden_streams() -> None:
    """A closed stream swallows what it is given, and a narrow encoding escapes what it cannot show."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, Path(os.devnull).open("w", errors="backslashreplace"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def guarded(command: Callable[[], int]) -> int:
    """Run a command: 0 done, 1 an input failed, 2 wrong usage; never a traceback for bad input."""
    keep_freed_memory()
    _harden_streams()
    # A scheduler's SIGTERM then unwinds like Ctrl-C, and temporary files are removed.
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        status = command()
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (SnoozeError, OSError) as error:
        say(f"error: {describe(error)}")
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)


def number(kind: type, lowest: float, highest: float = math.inf) -> Callable[[str], float]:
    """An argparse type for a number in a closed range."""

    def parse(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not (lowest <= value <= highest and math.isfinite(value)):
            limits = f"from {lowest:g}" + (f" to {highest:g}" if highest < math.inf else "")
            raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number {limits}")
        return value

    return parse


def _channel_pair(text: str) -> tuple[str, str]:
    from snooze.records.channel_names import channel_named

    name, equals, label = text.partition("=")
    try:
        if not equals:
            raise UsageError(f"{text!r} is not NAME=LABEL")
        return channel_named(name), label
    except UsageError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _event_pair(text: str) -> tuple[str, str]:
    from snooze.labels.names import KINDS

    name, equals, kind = text.rpartition("=")
    if not equals or kind.lower() not in KINDS:
        raise argparse.ArgumentTypeError(f"{text!r} is not TEXT=KIND with a KIND of {', '.join(KINDS)}")
    return name, kind


def open_model(request: str | None, models: Path | None) -> "FrozenModel":
    from snooze.frozen.model import FrozenModel

    model = FrozenModel.named(request, models)
    for doubt in model.doubts:
        say(f"warning: {doubt}")
    return model


def add_models_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--models",
        metavar="DIR",
        type=Path,
        help="a folder of models (default: SNOOZE_MODELS, or the bundled one)",
    )


def add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        metavar="M",
        help="a model's name or folder, or a+b to average several (default: SNOOZE_METHOD, or compact)",
    )
    add_models_option(parser)


def add_channel_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channel", metavar="NAME=LABEL", type=_channel_pair, action="append", default=[],
        help="take the signal LABEL, or 'A minus B', as channel NAME; NAME= leaves the channel out",
    )  # fmt: skip
    parser.add_argument(
        "--montage", metavar="FILE", type=Path, help="a NAME=LABEL a line, for a whole cohort"
    )


def channels(options: argparse.Namespace) -> dict[str, str]:
    from snooze.records.channel_names import read_montage

    return (read_montage(options.montage) if options.montage else {}) | dict(options.channel)


def add_scoring_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scoring", metavar="PATH", type=Path, action="append", default=[],
        help="a scoring file, or a folder to search, instead of what lies beside the record",
    )  # fmt: skip
    parser.add_argument(
        "--event-name", metavar="TEXT=KIND", type=_event_pair, action="append", default=[],
        help="read the scored event TEXT, which may hold * and ?, as KIND (rera, arousal, hypopnea, w, "
        "ignore, ...)",
    )  # fmt: skip
    parser.add_argument(
        "--truly-none", choices=("arousal", "apnea"), action="append", default=[],
        help="these were scored, so a night without any had none (default: they are unknown there)",
    )  # fmt: skip


def reader(options: argparse.Namespace, record_count: int) -> "Reader":
    from snooze.labels.labelled import Reader
    from snooze.labels.reference import ScoringOptions

    paths = tuple(path.absolute() for path in options.scoring)
    scoring = ScoringOptions(paths, dict(options.event_name), tuple(sorted(set(options.truly_none))))
    return Reader(channels(options), scoring.for_records(record_count))


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--jobs", metavar="N", type=number(int, 1), default=1, help="local processes (default: 1)"
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers see the same files"
    )
