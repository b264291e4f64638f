"""snooze models."""

import argparse
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from snooze.cli import common
from snooze.errors import SnoozeError
from snooze.inference import model_names
from snooze.inference.card import FUNCTIONS, THRESHOLD_RECORDS, Card
from snooze.inference.member import Member
from snooze.inference.model import open_member, open_model
from snooze.inference.model_names import ModelLocation
from snooze.system.console import print_table, printable, say


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", metavar="MODEL", nargs="*", help="show the details of these names or folders"
    )
    parser.add_argument("--details", action="store_true", help="show the details of every model")
    common.add_models_option(parser)


def run(options: argparse.Namespace) -> int:
    root = model_names.models_root(options.models)
    home = model_names.downloaded_models()
    if options.names:
        for name in options.names:
            _print_details(open_model(name, options.models).members)
        return 0
    if not model_names.stored_names(root):
        raise SnoozeError(f"{root}: holds no models; make one with snooze-train")
    places = {name: place for place in (root, home) for name in model_names.stored_names(place)}
    places |= dict.fromkeys(model_names.stored_names(root), root)
    members = []
    for name, place in places.items():
        try:
            members.append(open_member(ModelLocation(place / name, name)))
        except SnoozeError as error:
            say(f"error: {error}")
    if options.details:
        _print_details(members)
    elif root.resolve() == model_names.BUNDLED.resolve():
        _print_list(members, root)
    else:
        _print_log([member for member in members if places[member.name] == root], root)
    return int(len(members) < len(places))


def _megabytes(member: Member) -> str:
    return f"{sum((member.folder / name).stat().st_size for name in member.card.files) / 1e6:.1f} MB"


def _data(member: Member) -> str:
    sources = [f"{source.get('name')} ({source.get('records')})" for source in member.card.training_data]
    return ", ".join(sources) or "unrecorded data"


def _print_list(members: Sequence[Member], root: Path) -> None:
    default = model_names.default_request(root)
    rows = [
        [
            member.name + (" (default)" if member.name == default else ""),
            member.card.method + (" (runs its own code)" if member.card.code else ""),
            _megabytes(member),
            _data(member),
        ]
        for member in members
    ]
    if model_names.WINNER not in (member.name for member in members):
        rows.append([model_names.WINNER, "drcnn", "-", "not here yet: snooze download winner"])
    print_table([["name", "method", "size", "trained on (records)"], *rows])
    say("\nfor scores and notes: snooze models NAME")


def _print_log(members: Sequence[Member], root: Path) -> None:
    """List a user's folder of models as a log of runs, the earliest first."""
    default = model_names.default_request(root)
    rows = [["name", "method", "held-out AUPRC", "nights", "settings", "seed", "date", "measured on"]]
    for member in sorted(members, key=lambda member: str(member.card.made_with.get("date", ""))):
        card = member.card
        score = _held_out_score(card)
        rows.append(
            [
                member.name + (" (default)" if member.name == default else ""),
                card.method + (" (runs its own code)" if card.code else ""),
                f"{score['auprc']:.3f}" if score else "-",
                str(score.get("records", "-")),
                _in_words(_chosen_settings(card)) or "-",
                "-" if card.seed is None else str(card.seed),
                _date(card) or "-",
                str(score.get("data", "-")),
            ]
        )
    print_table(rows)
    say("\nfor all scores, settings and notes: snooze models NAME --models DIR")


def _held_out_score(card: Card) -> Mapping[str, Any]:
    """Prefer nights that had no part in the training to those of the validation split."""
    scores = [score for score in card.scores if isinstance(score.get("auprc"), int | float)]
    held_out = [score for score in scores if not str(score.get("data")).startswith(THRESHOLD_RECORDS)]
    unseen = [score for score in held_out if not str(score.get("data")).startswith("validation split")]
    return next(iter(unseen or held_out), {})


def _chosen_settings(card: Card) -> Mapping[str, Any]:
    """A recipe has dozens of settings, so give its preset and those that its command changed."""
    if card.code_kind == FUNCTIONS:
        return card.settings
    presets = re.findall(r"--preset[ =](\S+)", card.command)
    changed = re.findall(r"--(?:set|sweep)[ =]'?(?:[\w./-]+:)?(\w+)=", card.command)
    preset = {"preset": presets[-1]} if presets else {}
    return preset | {name: card.settings[name] for name in changed if name in card.settings}


def _in_words(settings: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={value}" for name, value in settings.items())


def _date(card: Card) -> str:
    return str(card.made_with.get("date", ""))[:16].replace("T", " ")


def _print_details(members: Sequence[Member]) -> None:
    for member in members:
        card = member.card
        lines = [
            f"{member.name}: method {card.method}, {_megabytes(member)}, threshold {card.event_threshold:g}",
            f"in {member.folder}",
            *_code_and_channels(card),
            f"trained on {_data(member)}",
            *(f"{output}: {origin}" for output, origin in card.outputs.items() if output != "arousal"),
            *(
                f"AUPRC {score['auprc']:.3f} on {score.get('data')}"
                for score in card.scores
                if isinstance(score.get("auprc"), float)
            ),
            *(
                f"{check['output']} AUROC {check['auroc']} with {check['channels']} on {check['data']}"
                for check in card.output_checks
                if check.get("is_real") and {"output", "auroc", "channels", "data"} <= set(check)
            ),
            *(
                f"{output} is not usable with {family}: {why}"
                for output, families in card.unusable.items()
                for family, why in families.items()
            ),
            *([f"thresholds chosen on {card.thresholds_chosen_on}"] if card.thresholds_chosen_on else []),
            *card.notes,
            *_run_lines(card),
            f"made by: {card.command or 'an unrecorded command'}",
        ]
        print(printable("\n  ".join(lines) + "\n"))


def _run_lines(card: Card) -> Iterator[str]:
    if card.settings:
        yield f"settings: {_in_words(card.settings)}"
    if card.seed is not None:
        yield f"seed: {card.seed}"
    if _date(card):
        yield f"made on: {_date(card)}"


def _code_and_channels(card: Card) -> Iterator[str]:
    if card.code:
        yield f"holds Python code, {card.code}, which runs with your permissions whenever you name this model"
    if card.requirements:
        yield f"needs {' '.join(card.requirements)}"
    if card.denied_channels:
        yield f"was trained without {', '.join(card.denied_channels)}, and leaves those channels out"
