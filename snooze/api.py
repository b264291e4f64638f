"""The public functions and classes: reading a record, and loading and running a model."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snooze.cohort.reading import ChallengeFiles, LabelSource, NightFiles, RecordReader
from snooze.common.arrays import Array
from snooze.common.notes import Note, some_of
from snooze.errors import SnoozeError, SnoozeWarning, UsageError
from snooze.inference.estimates import estimate
from snooze.inference.model import FrozenModel
from snooze.labels.options import ScoringOptions
from snooze.labels.scoring import AS_SCORED
from snooze.methods.registry import get_method
from snooze.records.montage.selection import read_montage
from snooze.records.paths import LABELS_ENDING, locate
from snooze.records.recording import Recording
from snooze.system.files import StrPath

if TYPE_CHECKING:
    from snooze.lab.night.night import Night


def record_reader(
    channels: Mapping[str, str] | None = None, scoring: ScoringOptions | None = None
) -> RecordReader:
    """Make a reader that turns to the labs' code for a night that lacks the Challenge's label files."""
    return RecordReader(_open_lab_files, channels or {}, scoring or ScoringOptions())


def _open_lab_files(night: NightFiles) -> LabelSource:
    from snooze.lab.reading import LabFiles

    return LabFiles(night)


@dataclass(frozen=True, kw_only=True)
class _ChallengeRecording(Recording):
    """Remembers how it was read, since its review is looked for only if it is analysed."""

    reader: RecordReader


def read_record(
    record: StrPath,
    *,
    channels: Mapping[str, str] | StrPath | None = None,
    labels: bool = True,
    scoring: StrPath | Iterable[StrPath] | None = None,
    event_names: Mapping[str, str] | None = None,
    truly_none: str | Iterable[str] = (),
    target: str | None = None,
    stage_codes: str | None = None,
    epoch_seconds: float | None = None,
    scorer: str | None = None,
    options: StrPath | None = None,
    reviews: StrPath | None = None,
) -> Recording:
    """Read a WFDB, EDF or BDF record, with its reference labels if it has any.

    Args:
        record: The record's stem, one of its files, or its folder.
        channels: The label of the signal to take for a Challenge channel, as `{"ABD": "Belt 2"}`.
            `"C3 minus M2"` takes a difference, and `""` leaves the channel out. Or the path of a
            file as `--montage` takes it.
        labels: Whether to look for scoring at all.
        scoring: Scoring files, or folders to search, to use instead of those beside the record.
        event_names: The kind of each event name that is not recognised, as `{"Flow lim*": "rera"}`.
        truly_none: "arousal", "apnea" or both: the night was scored for these, so that no such event
            means none rather than unknown.
        target: "rera" makes RERAs the only targets. "any-arousal", the default, makes every arousal one.
        stage_codes: What a hypnogram's digits mean: "aasm", "rk", "alice", "dreams" or "ucd".
        epoch_seconds: The length of an epoch, for a hypnogram that gives no times.
        scorer: The sheet, column or person to use, where a scoring file or a review holds several.
        options: A TOML file of the lab's reading options, as `--options` takes it. The arguments above win.
        reviews: A further folder in which to look for the night's saved reviews.

    Returns:
        The channels under their Challenge names at 200 Hz, and the labels.

    Raises:
        SnoozeError: The record or its scoring cannot be used; the message names the cause.

    Warns:
        SnoozeWarning: For each repair and each guess.
    """
    from snooze.cohort.reading_options import reading_options

    montage, scoring_options = reading_options(
        options,
        montage=read_montage(Path(channels)) if isinstance(channels, str | os.PathLike) else channels,
        paths=tuple(map(Path, [scoring] if isinstance(scoring, str | os.PathLike) else scoring or ())),
        event_names=event_names,
        truly_none=truly_none,
        target=target,
        stage_codes=stage_codes,
        epoch_seconds=epoch_seconds,
        scorer=scorer,
        review_folders=(Path(reviews),) if reviews else (),
    )
    files = record_reader(montage, scoring_options).open(record)
    recording = files.read(signals=not files.is_labels_alone) if labels else files.read_unlabelled()
    _warn(recording, recording.warnings)
    if labels and isinstance(files.label_source, ChallengeFiles) and not files.is_labels_alone:
        return _ChallengeRecording(**vars(recording), reader=files.reader)
    return recording


def _check_is_recording(recording: object) -> None:
    if not isinstance(recording, Recording):
        raise UsageError(
            f"a model takes a Recording, and not a {type(recording).__name__}; get one from read_record"
        )


def _warn(recording: Recording, texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(f"{recording.name}: {text}", SnoozeWarning, stacklevel=3)


def labelled_nights(
    data: StrPath | Iterable[StrPath],
    *,
    splits: StrPath | None = None,
    part: str | None = None,
    method: str | None = None,
    **options: Any,
) -> Sequence[Any]:
    """Give labelled nights as a sequence that reads each on demand, as a PyTorch `Dataset` does.

    Args:
        data: Folders of scored records, or the records themselves.
        splits: "deepsleep2", a table of each record and its part, or the splits.json of a training run.
            Without it, every night is given.
        part: Which part of `splits` to give: "train" (the default), "validation", "test" or a fold's number.
        method: The name of a built-in method, to get its prepared inputs in place of recordings.
        options: As for `read_record`.

    Returns:
        A `Recording` with `labels` for each night, without signals where only its labels were downloaded.
        With `method`, a pair instead: the network's float32
        input, and for each of its steps a label, which is 1 for a target, 0 for none and -1 where unscored.

    Raises:
        SnoozeError: There are no such nights. One that cannot be read, or has no labels, raises it in its
            turn.

    Warns:
        SnoozeWarning: Some of the part's nights are not in `data`, or only some have signals.
    """
    from snooze.cohort.nights import Nights
    from snooze.cohort.selection import choose_nights

    if part is not None and splits is None:
        raise UsageError(f"part is {part!r}, but there are no splits to take it from")
    if method is not None:
        get_method(method)
    by_name, notes = choose_nights(
        [data] if isinstance(data, str | os.PathLike) else list(data),
        splits=Path(splits) if splits else None,
        part="train" if part is None else str(part),
        needs_signals=method is not None,
    )
    labels_alone = [name for name, record in by_name.items() if record.name.endswith(LABELS_ENDING)]
    for name in by_name.keys() - labels_alone:
        locate(by_name[name])
    if 0 < len(labels_alone) < len(by_name):
        notes.append(Note(f"{len(labels_alone)} nights have labels but no signals: {some_of(labels_alone)}"))
    for note in notes:
        warnings.warn(note.in_full, SnoozeWarning, stacklevel=2)
    return Nights(
        [record.absolute() for record in by_name.values()], partial(_labelled_night, method, options)
    )


def _labelled_night(method: str | None, options: Mapping[str, Any], record: Path) -> Any:
    from snooze.cohort.nights import inputs_and_labels

    recording = read_record(record, **options)
    if not (recording.labels and recording.labels.tasks):
        raise SnoozeError(f"{record}: has no reference labels; name its scoring with scoring=")
    return inputs_and_labels(get_method(method), recording) if method else recording


class Model:
    """A trained model, or an average of several. `load_model` is the usual way to get one.

    Args:
        folders: The model folders to average.

    Raises:
        SnoozeError: A folder is absent or damaged.
    """

    def __init__(self, folders: Sequence[Path] | FrozenModel) -> None:
        if isinstance(folders, FrozenModel):
            self._frozen = folders
        else:
            self._frozen = FrozenModel.in_folders([Path(folder) for folder in folders])

    def __repr__(self) -> str:
        return f"<Model {self.name}>"

    def _snooze_identity(self) -> str:
        """Stand for the model in the key of a cached function that uses it."""
        return self._frozen.identity

    @property
    def name(self) -> str:
        """Its folder's name, or "a+b" for an average."""
        return self._frozen.name

    @property
    def outputs(self) -> tuple[str, ...]:
        """What `predict` can give: "arousal", and for some methods "wake" and "apnea"."""
        return self._frozen.outputs

    @property
    def event_threshold(self) -> float:
        """The probability from which a stretch counts as a target arousal, from the model's card."""
        return self._frozen.event_threshold

    def predict(self, recording: Recording, *, output: str = "arousal") -> Array:
        """Run the model.

        Args:
            recording: From `read_record`, `Recording.from_mne` or `Recording.from_arrays`.
            output: One of `outputs`.

        Returns:
            float32 probabilities from 0 to 1: `recording.sample_count` of them, at
            `recording.sampling_frequency`.

        Raises:
            SnoozeError: The model lacks that output, or the recording has none of its channels.

        Warns:
            SnoozeWarning: A channel needed a stand-in, or the output is not usable with these channels.
        """
        _check_is_recording(recording)
        # A user's model says only afterwards whether its rate had to be guessed.
        probabilities = self._frozen.predict(recording, output)
        notes = [*self._frozen.stand_in_notes(recording), *self._frozen.unreliable_notes(output, recording)]
        _warn(recording, (note.in_full for note in notes))
        return probabilities

    def analyse(
        self,
        recording: Recording,
        *,
        threshold: float | None = None,
        use_scoring: bool = False,
        candidates: str | None = None,
        hypopnea_rule: str | None = None,
    ) -> "Night":
        """Find a night's target arousals, apneas and wake, and sum them up.

        Args:
            recording: As for `predict`.
            threshold: The probability, from 0 to 1, for target arousals. The default is `event_threshold`.
            use_scoring: Whether the stages and apneas in `recording.labels` replace the model's, each where
                it is known. No RERA is then listed on scored wake or a scored apnea, and the lab's own
                RERAs are. A saved review is followed in either case.
            candidates: With "arousals", also list each scored arousal that no apnea explains.
            hypopnea_rule: The hypopneas that count: "scored" (all), "3-percent-or-arousal" or "4-percent".
                The default is the one in the lab's reading options, or else "scored".

        Returns:
            The events, timed in seconds, and the summary.

        Raises:
            SnoozeError: The threshold is out of range, or the recording has none of the model's channels.

        Warns:
            SnoozeWarning: A channel needed a stand-in, an output is not usable, or some time had no signal.
        """
        from snooze.lab.night.night import NightOptions, analyse
        from snooze.lab.reading import LabFiles, ScoredRecording

        _check_is_recording(recording)
        # Without its files there is no review to follow, and only the scoring would be missed.
        path = recording.path
        if isinstance(recording, _ChallengeRecording) and path and (use_scoring or path.is_file()):
            files = LabFiles(recording.reader.open(path))
            scored = files.add_to(recording, forgives=not use_scoring)
            _warn(recording, [note.in_full for note in scored.notes if note not in recording.notes])
            recording = replace(scored, labels=recording.labels)
        recording = ScoredRecording.of(recording)
        if hypopnea_rule is None:
            stated = recording.scoring.hypopnea_rule if use_scoring and recording.scoring else None
            hypopnea_rule = stated or AS_SCORED
        options = NightOptions(threshold, use_scoring, candidates=candidates, hypopnea_rule=hypopnea_rule)
        estimates = estimate(self._frozen, recording)
        night = analyse(recording, estimates, options)
        _warn(recording, [*(note.in_full for note in estimates.stand_in_notes), *night.warnings])
        return night


def load_model(method: StrPath | None = None, *, models: StrPath | None = None) -> Model:
    """Load a model.

    Args:
        method: A name such as "compact" or "winner", the path of a model's folder, or "vec:DIR" or
            "vec:DIR@RATE" for a folder of answers.
            "a+b" averages several. A model that holds Python code runs it, so name only one that
            you trust. The default is SNOOZE_METHOD, else the folder's own default, else "compact".
        models: The folder in which names are looked up. The default is SNOOZE_MODELS, else the bundled
            one. Downloaded models are found in either case.

    Raises:
        SnoozeError: The model is unknown, not downloaded yet, or damaged.

    Warns:
        SnoozeWarning: Another model has the same name.
    """
    frozen = FrozenModel.named(method, models)
    for ambiguity in frozen.ambiguities:
        warnings.warn(ambiguity, SnoozeWarning, stacklevel=2)
    frozen.open_code()
    return Model(frozen)
