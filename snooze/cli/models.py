"""snooze models."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from snooze.cli import common
from snooze.cli.table import print_table
from snooze.errors import SnoozeError
from snooze.frozen import folders
from snooze.frozen.part import Part

SUMMARY = "list the models, or give one's training data, scores and notes"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", metavar="MODEL", nargs="*", help="show the details of these names or folders"
    )
    parser.add_argument("--details", action="store_true", help="show the details of every model")
    common.add_models_option(parser)


def run(options: argparse.Namespace) -> int:
    root, home = folders.models_root(options.models), folders.downloaded_models()
    if options.names:
        for name in options.names:
            _print_details(common.open_model(name, options.models).parts)
        return 0
    if not folders.stored_names(root):
        raise SnoozeError(f"{root}: holds no models; make one with snooze-train")
    places = {name: place for place in (root, home) for name in folders.stored_names(place)}
    places |= dict.fromkeys(folders.stored_names(root), root)
    parts = []
    for name, place in places.items():
        try:
            parts.append(Part(place / name, name))
        except SnoozeError as error:
            common.say(f"error: {error}")
    if options.details:
        _print_details(parts)
    else:
        _print_list(parts, root)
    return int(len(parts) < len(places))


def _megabytes(part: Part) -> str:
    return f"{sum((part.folder / name).stat().st_size for name in part.card.files) / 1e6:.1f} MB"


def _data(part: Part) -> str:
    sources = [f"{source.get('name')} ({source.get('records')})" for source in part.card.training_data]
    return ", ".join(sources) or "unrecorded data"


def _print_list(parts: Sequence[Part], root: Path) -> None:
    default = folders.default_request(root)
    rows = [
        [part.name + " (default)" * (part.name == default), part.method.name, _megabytes(part), _data(part)]
        for part in parts
    ]
    if folders.WINNER not in (part.name for part in parts):
        rows.append([folders.WINNER, "drcnn", "-", "not here yet: snooze download winner"])
    print_table([["name", "method", "size", "trained on (records)"], *rows])
    common.say("\nfor scores and notes: snooze models NAME")


def _print_details(parts: Sequence[Part]) -> None:
    for part in parts:
        card = part.card
        lines = [
            f"{part.name}: method {card.method}, {_megabytes(part)}, threshold {card.event_threshold:g}",
            f"in {part.folder}",
            f"trained on {_data(part)}",
            *(f"{output}: {origin}" for output, origin in card.outputs.items() if output != "arousal"),
            *(
                f"AUPRC {score['auprc']:.3f} on {score.get('data')}"
                for score in card.scores
                if isinstance(score.get("auprc"), float)
            ),
            *(
                f"{check['output']} AUROC {check['auroc']} with {check['channels']} on {check['data']}"
                for check in card.checks
                if check.get("is_real") and {"output", "auroc", "channels", "data"} <= set(check)
            ),
            *(
                f"{output} is not usable with {family}: {why}"
                for output, families in card.unusable.items()
                for family, why in families.items()
            ),
            *[f"thresholds chosen by event F1 on {card.thresholds_chosen_on}"]
            * bool(card.thresholds_chosen_on),
            *card.notes,
            f"made by: {card.command or 'an unrecorded command'}",
        ]
        print(common.printable("\n  ".join(lines) + "\n"))
