"""The work of `snooze evaluate`: each model's result for each night, from the results folder or anew."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from snooze.cohort.reading import NightFiles, RecordReader
from snooze.common.notes import Note, joined
from snooze.errors import SnoozeError, WriteError
from snooze.evaluation.evaluator import RecordResult, gross_counts, nights_of
from snooze.evaluation.model_result import NOT_SCORED, LabelledNight, ModelResult
from snooze.evaluation.results_folder import KeptModel, KeptNight
from snooze.inference.model import ModelSource
from snooze.records.provenance import provenance_of
from snooze.system.workers import Workers


@dataclass(frozen=True)
class Comparison:
    """Is called with a record, here or on a worker. A model that fails costs no other model the night.

    Attributes:
        sources: Where to load each of the `models` from. Without them, none is run.
        folder: The results folder, if results are kept.
        threshold: The user's, for target arousals.
    """

    models: Sequence[KeptModel]
    sources: Sequence[ModelSource]
    reader: RecordReader
    folder: Path | None
    threshold: float | None

    def __call__(self, record: Path) -> RecordResult:
        files = self.reader.open(record)
        kept = KeptNight(self.folder, files) if self.folder else None
        if not self.sources:
            assert kept
            return self._as_kept(files, kept)
        results = [self._up_to_date(kept, model) for model in self.models]
        lacking = [place for place, result in enumerate(results) if not result.is_scored]
        failures = {}
        if lacking:
            night = LabelledNight(files)
            for outcome in Workers().run(partial(self._score, night, kept), lacking):
                if outcome.is_write_error:
                    raise WriteError(outcome.error)
                if outcome.error:
                    failures[outcome.item] = outcome.error
                results[outcome.item] = outcome.result or NOT_SCORED
        return RecordResult(files.name, results, provenance_of(files.stored.path), failures)

    def from_folder(self, record: Path) -> RecordResult | None:
        """Return a night's results if all are up to date. This reads no signal and loads no model."""
        assert self.folder
        try:
            files = self.reader.open(record)
            kept = KeptNight(self.folder, files)
        except (SnoozeError, OSError):
            # It fails again when it is scored, and is then reported.
            return None
        results = []
        for model in self.models:
            results.append(self._up_to_date(kept, model))
            if not results[-1].is_scored:
                return None
        return RecordResult(files.name, results, provenance_of(files.stored.path))

    def _up_to_date(self, kept: KeptNight | None, model: KeptModel) -> ModelResult:
        result, changes = kept.read(model, self.threshold) if kept else (None, [])
        return result if result and not changes else NOT_SCORED

    def _score(self, night: LabelledNight, kept: KeptNight | None, place: int) -> ModelResult:
        model = self.models[place]
        # Taken first, so that a file that changes meanwhile is noticed the next time.
        made_from = kept.made_from(model) if kept else {}
        result, trace = night.score(self.sources[place].load())
        if kept:
            kept.write(model, made_from, result, trace)
        return result.at_threshold(self.threshold, trace)

    def _as_kept(self, files: NightFiles, kept: KeptNight) -> RecordResult:
        """Take what the folder holds. Answers may be deleted once they are scored, but not changed."""
        results = []
        failures = {}
        for place, model in enumerate(self.models):
            result, changes = kept.read(model, self.threshold, answers_may_be_gone=True)
            if changes:
                failures[place] = Note(
                    f"its {' and '.join(changes)} changed after {model.title} was scored; "
                    "name that model with --method to score it again"
                )
            results.append(result if result and not changes else NOT_SCORED)
        return RecordResult(files.name, results, provenance_of(files.stored.path), failures)


@dataclass(frozen=True)
class Scored:
    """Models, and the nights' results, which have them in the same order."""

    models: Sequence[KeptModel]
    results: Sequence[RecordResult]

    @property
    def titles(self) -> list[str]:
        return [model.title for model in self.models]

    def failures(self) -> dict[str, Note]:
        """Say for each night why some models failed on it. A cause that several share is given once."""
        failures = {}
        for result in self.results:
            titles_by_cause: dict[Note, list[str]] = {}
            for place, cause in result.failures.items():
                titles_by_cause.setdefault(cause, []).append(self.titles[place])
            causes = [
                cause if len(titles) == len(self.models) else Note.of(f"with {', '.join(titles)}: ", cause)
                for cause, titles in titles_by_cause.items()
            ]
            if causes:
                failures[result.name] = joined(causes, "; ")
        return failures

    def without_the_unscored(self) -> "Scored":
        """Leave out each model that has no night, and each night that has no model."""
        return self._select([place for place in range(len(self.models)) if nights_of(self.results, place)])

    def ranked(self) -> "Scored":
        """Put the highest gross AUPRC first, among the models that have the most nights."""
        totals = gross_counts(self.results)

        def merit(place: int) -> tuple[int, float]:
            auprc = totals[place].auprc if totals[place].has_both_classes else 0
            return len(nights_of(self.results, place)), auprc

        return self._select(sorted(range(len(self.models)), key=merit, reverse=True))

    def _select(self, places: Sequence[int]) -> "Scored":
        results = []
        for result in self.results:
            chosen = [result.models[place] for place in places]
            if any(model.is_scored for model in chosen):
                results.append(replace(result, models=chosen, failures={}))
        return Scored([self.models[place] for place in places], results)
