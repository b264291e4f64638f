"""snooze models."""

import argparse

from snooze.cli import common
from snooze.errors import SnoozeError
from snooze.frozen.folders import default_method, models_root, stored_methods
from snooze.frozen.model import FrozenMethod

SUMMARY = "list the models, with their training data and scores"


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_models_option(parser)


def run(options: argparse.Namespace) -> int:
    root = models_root(options.models)
    names, status = stored_methods(root), 0
    if not names:
        raise SnoozeError(f"{root}: holds no models; make one with snooze-train")
    for name in names:
        try:
            print(
                common.printable(
                    _description(FrozenMethod(root / name), is_default=name == default_method(root))
                )
            )
        except SnoozeError as error:
            common.say(f"error: {error}")
            status = 1
    return status


def _description(model: FrozenMethod, *, is_default: bool) -> str:
    card = model.card
    megabytes = sum((model.folder / name).stat().st_size for name in card.files) / 1e6
    data = ", ".join(
        f"{source.get('name')} ({source.get('records')} records)" for source in card.training_data
    )
    lines = [
        f"{model.folder.name}{' (default)' * is_default}: {megabytes:.1f} MB, "
        f"event threshold {card.event_threshold:g}",
        f"trained on {data or 'unrecorded data'}",
        *(f"{output}: {origin}" for output, origin in card.outputs.items() if output != "arousal"),
        *(
            f"AUPRC {score['auprc']:.3f} on {score.get('data')}"
            for score in card.scores
            if isinstance(score.get("auprc"), float)
        ),
        *card.notes,
    ]
    return "\n  ".join(lines) + "\n"
