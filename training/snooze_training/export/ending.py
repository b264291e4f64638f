"""The one ending of every training: a model's files get their threshold, their scores and their card."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Protocol

from snooze.common.arrays import Array
from snooze.inference.card import Card, write_card
from snooze.inference.model import forget_loaded_models
from snooze.inference.model_folder import check_replaceable
from snooze.inference.model_names import is_model
from snooze.metrics.counts import Counts
from snooze.system.console import say
from snooze.system.files import atomic_folder, remove_partials
from snooze_training.evaluation.held_out_scores import ScoredSets, measure
from snooze_training.evaluation.thresholds import threshold_at_share
from snooze_training.runs.job import BaseJob


@dataclass(frozen=True)
class ThresholdCounts:
    """What a threshold is chosen from.

    Attributes:
        records: What the card calls the records that were counted.
        events: The matched, listed and true events at each threshold, by kind of data.
        steps: The labelled time, by kind of data. It is needed only with a `target_share`.
        target_share: The share of targets to choose for, or 0 for that of these records.
    """

    records: str
    events: Mapping[str, Array]
    steps: Mapping[str, Counts] = field(default_factory=dict)
    target_share: float = 0.0


class Trained(Protocol):
    """What each kind of training hands over."""

    def write(self, folder: Path) -> Card:
        """Put the model's files in this empty folder, and return the card that lists them."""

    def count_events(self, folder: Path) -> ThresholdCounts:
        """Run the model on the records that its threshold is to be chosen on."""


def write_finished_model(job: BaseJob, trained: Trained, target: Path, sets: ScoredSets) -> None:
    """Write the model, which takes the place of `target` only once it has been scored on `sets`."""
    remove_partials(target)
    check_replaceable(target)
    is_replacing = is_model(target)
    with atomic_folder(target) as folder:
        try:
            card = trained.write(folder)
            write_card(folder, card)
            card = _with_threshold(card, trained.count_events(folder))
            write_card(folder, card)
            start = job.start.member if job.start else None
            scores = measure(job.reader, job.workers, start, sets, folder)
        finally:
            forget_loaded_models()
        made_with = card.made_with | {"date": datetime.now().astimezone().isoformat(timespec="seconds")}
        write_card(folder, replace(card, scores=[*card.scores, *scores], made_with=made_with))
    if is_replacing:
        say(f"replaced the model that was in {target}")


def _with_threshold(card: Card, counts: ThresholdCounts) -> Card:
    chosen = threshold_at_share(counts.events, counts.steps, counts.target_share)
    if chosen is not None:
        return replace(card, event_threshold=chosen, thresholds_chosen_on=counts.records)
    if not card.thresholds_chosen_on:
        say(f"warning: the model found no target to choose a threshold on, so it is {card.event_threshold:g}")
    return card
