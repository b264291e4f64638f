"""snooze models."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from snooze.cli import common
from snooze.errors import SnoozeError
from snooze.inference import model_names
from snooze.inference.card import Card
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
    else:
        _print_list(members, root)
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
            f"made by: {card.command or 'an unrecorded command'}",
        ]
        print(printable("\n  ".join(lines) + "\n"))


def _code_and_channels(card: Card) -> Iterator[str]:
    if card.code:
        yield f"holds Python code, {card.code}, which runs with your permissions whenever you name this model"
    if card.requirements:
        yield f"needs {' '.join(card.requirements)}"
    if card.denied_channels:
        yield f"was trained without {', '.join(card.denied_channels)}, and leaves those channels out"
