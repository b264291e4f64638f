"""What "the same" means for a model."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from snooze.system.files import digest


def of_model(cards: Iterable[Any]) -> str:
    """Identify a model by all that its cards say, since thresholds and checks shape its events."""
    described = [asdict(card) for card in cards]
    for fields in described:
        # A model from before this field keeps the identity under which its results were stored.
        if not fields["project"]:
            del fields["project"]
    return digest(described)


def of_outputs(cards: Iterable[Any]) -> str:
    """Identify the probabilities that a model gives, whatever else its cards say."""
    return digest([(card.files, card.input_options) for card in cards])


def of_training_weights(card: Any) -> str:
    return digest(card.training_files)
