"""The snooze-train command. TensorFlow is imported only once the arguments are known to be good."""

from collections.abc import Sequence

from snooze.cli.guard import guarded
from snooze.cli.main import run_program

COMMANDS = {
    "fit": "train a new model or fine-tune one, and save it in a folder of models",
    "cross-validate": "score a method by leaving each group of records out of training in turn",
    "reproduce": "train the five papers' methods, and score them all on the same held-out nights",
    "prepare": "fill the training cache for one or more methods; this needs neither TensorFlow nor a GPU",
    "cache": "list what the training cache holds, or remove what is no longer needed",
    "check": (
        "test a model's outputs with each set of channels, choose its thresholds, and save both in its card"
    ),
    "reference-data": (
        "download public files, and build from them the real data that the bundled models were made with"
    ),
    "import-published": (
        "put the winner's model into a folder of models, as drcnn (see also: snooze download winner)"
    ),
}
_DESCRIPTION = "Train, fine-tune and cross-validate models."


def main(arguments: Sequence[str] | None = None) -> int:
    return guarded(lambda: run_program("snooze-train", _DESCRIPTION, __name__, COMMANDS, arguments))
