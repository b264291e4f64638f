"""snooze models."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from snooze.cli import common
from snooze.errors import SnoozeError
from snooze.inference import model_names
from snooze.inference.model import open_model
from snooze.inference.model_folder import ModelFolder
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
            members.append(ModelFolder(place / name, name))
        except SnoozeError as error:
            say(f"error: {error}")
    if options.details:
        _print_details(members)
    else:
        _print_list(members, root)
    return int(len(members) < len(places))


def _megabytes(member: ModelFolder) -> str:
    return f"{sum((member.folder / name).stat().st_size for name in member.card.files) / 1e6:.1f} MB"


def _data(member: ModelFolder) -> str:
    sources = [f"{source.get('name')} ({source.get('records')})" for source in member.card.training_data]
    return ", ".join(sources) or "unrecorded data"


def _print_list(members: Sequence[ModelFolder], root: Path) -> None:
    default = model_names.default_request(root)
    rows = [
        [
            member.name + (" (default)" if member.name == default else ""),
            member.method.name,
            _megabytes(member),
            _data(member),
        ]
        for member in members
    ]
    if model_names.WINNER not in (member.name for member in members):
        rows.append([model_names.WINNER, "drcnn", "-", "not here yet: snooze download winner"])
    print_table([["name", "method", "size", "trained on (records)"], *rows])
    say("\nfor scores and notes: snooze models NAME")


def _print_details(members: Sequence[ModelFolder]) -> None:
    for member in members:
        card = member.card
        lines = [
            f"{member.name}: method {card.method}, {_megabytes(member)}, threshold {card.event_threshold:g}",
            f"in {member.folder}",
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
