"""A frozen model, or an average of several, ready to predict."""

import threading
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.errors import SnoozeError, UsageError
from snooze.inference import model_identity
from snooze.inference.answers import Answers, answer_files
from snooze.inference.card import FUNCTIONS, read_card
from snooze.inference.member import Member
from snooze.inference.model_folder import ModelFolder
from snooze.inference.model_names import ModelLocation, find_models
from snooze.methods.base import AS_RECORDED
from snooze.methods.stand_ins import describe_stand_ins
from snooze.records.channels import BREATHING, CHANNELS, EEG
from snooze.records.quality import usable_channels
from snooze.records.recording import Recording
from snooze.system.console import say
from snooze.system.files import StrPath

_SECONDS_OFF_THAT_MATTER = 60
_NEEDED_SIGNALS = {"wake": ("EEG", EEG), "apnea": ("breathing signal", BREATHING)}
_LOADING = threading.Lock()


def open_member(location: ModelLocation) -> Member:
    """Read one part of a model and check its files. None of its code runs yet."""
    if location.is_answers:
        return Answers(location.folder, location.name, location.rate)
    card = read_card(location.folder)
    if card.code and not location.may_run_code:
        raise SnoozeError(
            f"{location.folder}: holds Python code ({card.code}), which runs only if you ask for it; "
            f"if you trust it, give its path: --method {location.folder.absolute()}"
        )
    if card.code and card.code_kind == FUNCTIONS:
        from snooze.inference.own_code.models import OwnModel

        return OwnModel(location.folder, location.name, card)
    return ModelFolder(location.folder, location.name, card)


@dataclass(frozen=True)
class FrozenModel:
    """What the package works with. `snooze.Model` is its small public face."""

    members: Sequence[Member]
    ambiguities: Sequence[str] = ()  # about which model was meant

    @classmethod
    def named(cls, request: StrPath | None = None, models: StrPath | None = None) -> "FrozenModel":
        locations = find_models(request, models)
        ambiguities = [location.ambiguity for location in locations if location.ambiguity]
        return cls(list(map(open_member, locations)), ambiguities)

    @classmethod
    def in_folders(cls, folders: Sequence[Path]) -> "FrozenModel":
        return cls([open_member(ModelLocation(folder, folder.resolve().name)) for folder in folders])

    @property
    def name(self) -> str:
        return "+".join(member.name for member in self.members)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(output for member in self.members for output in member.outputs))

    @property
    def channels(self) -> list[str]:
        return [name for name in CHANNELS if any(name in member.channels for member in self.members)]

    @property
    def needs_signals(self) -> bool:
        return any(member.needs_signals for member in self.members)

    @property
    def event_threshold(self) -> float:
        return self.threshold("arousal")

    def threshold(self, output: str, default: float = 0.5) -> float:
        cards = [member.card for member in self.members]
        if output == "arousal":
            return float(np.mean([card.event_threshold for card in cards]))
        return float(np.mean([card.side_thresholds.get(output, default) for card in cards]))

    @property
    def identity(self) -> str:
        """Differs between any two models that could give different outputs."""
        return model_identity.of_model(member.card for member in self.members)

    @property
    def source(self) -> "ModelSource":
        locations = [
            ModelLocation(
                member.folder.absolute(),
                member.name,
                is_answers=isinstance(member, Answers),
                rate=member.rate if isinstance(member, Answers) else None,
            )
            for member in self.members
        ]
        return ModelSource(tuple(locations), self.identity)

    def open_code(self) -> None:
        """Run each member's `load`, so that a fault in it shows before any night is read."""
        for member in self.members:
            if member.card.code:
                member.open()

    def open_in_the_background(self) -> None:
        """Start opening the graphs, so that it overlaps reading a record.

        A fault shows when they are used.
        """

        def open_members() -> None:
            with suppress(Exception):
                for member in self.members:
                    member.open()

        threading.Thread(target=open_members).start()

    def was_trained_on(self, record_name: str, digest: str | None) -> bool:
        return any(member.card.was_trained_on(record_name, digest) for member in self.members)

    def stand_in_notes(self, recording: Recording) -> list[Note]:
        """Warn of whatever had to stand in for a channel or for a missing answer. Ask after predicting."""
        of_members = [note for member in self.members for note in member.notes(recording)]
        return [*describe_stand_ins(self.channels, recording), *of_members]

    def usable_part(self, output: str, recording: Recording) -> "FrozenModel":
        """Return the average of those members whose output may be used on this recording."""
        return FrozenModel(
            [member for member in self.members if not member.unusable_reason(output, recording)]
        )

    def why_unusable(self, output: str, recording: Recording) -> str:
        """Give one plain clause, or nothing if the output may be used. The evidence stays on the card."""
        if self.usable_part(output, recording).members:
            return ""
        title, channels = _NEEDED_SIGNALS.get(output, ("", CHANNELS))
        if title and not set(channels) & set(usable_channels(recording.signals)):
            return f"there is no {title}"
        return (
            f"{self.name} gives no reliable {output} output with these channels (see snooze models "
            f"{self.name})"
        )

    def unreliable_notes(self, output: str, recording: Recording) -> list[Note]:
        """Warn of probabilities that are written although they cannot be relied on."""
        reason = self.why_unusable(output, recording) if output in self.outputs else ""
        return [Note(f"{reason}, so do not rely on these probabilities")] if reason else []

    def ignores_sensors_off(self, recording: Recording) -> bool:
        """Say whether a member takes its sensors as they are, although one was off for long."""
        taken_as_they_are = [member for member in self.members if member.card.input_options == AS_RECORDED]
        for name, signal in recording.signals.items():
            seconds_off = (1 - signal.usable_share) * recording.duration_seconds
            matters = signal.drift is not None or seconds_off >= _SECONDS_OFF_THAT_MATTER
            if matters and any(name in member.channels for member in taken_as_they_are):
                return True
        return False

    def predict(self, recording: Recording, output: str = "arousal") -> Array:
        return self.predict_outputs(recording, [output])[output]

    def predict_outputs(
        self,
        recording: Recording,
        outputs: Sequence[str],
        *,
        per_second: Collection[str] = (),
        repaired: bool = False,
    ) -> dict[str, Array]:
        """Average the members: a value a sample, or a second for outputs named in `per_second`.

        With `repaired`, a sensor that is off is absent even for a model that would take it as it is.
        """
        if unknown := set(outputs) - set(self.outputs):
            raise UsageError(
                f"{self.name} has no output {unknown.pop()!r}; it gives {', '.join(self.outputs)}"
            )
        contributors = {output: self._contributors(output, recording) for output in outputs}
        totals: dict[str, Array] = {}
        for member in self.members:
            wanted = [output for output in outputs if member in contributors[output]]
            if not wanted:
                continue
            for output, values in member.predict(recording, wanted, per_second, repaired).items():
                totals[output] = totals[output] + values if output in totals else values
        for output, total in totals.items():
            if len(contributors[output]) > 1:
                total /= len(contributors[output])
            total.clip(0, 1, out=total)
        return totals

    def _contributors(self, output: str, recording: Recording) -> Sequence[Member]:
        """Choose the members to average. Wake and apnea leave out unusable ones, unless all are."""
        usable = [] if output == "arousal" else self.usable_part(output, recording).members
        return usable or [member for member in self.members if output in member.outputs]


@dataclass(frozen=True)
class ModelSource:
    """Names a model to a worker, which loads it once and refuses one that has changed meanwhile."""

    locations: tuple[ModelLocation, ...]
    identity: str

    def load(self) -> FrozenModel:
        with _LOADING:
            return _load_once(self)

    def answer_files(self, record_name: str, record: Path | None = None) -> list[Path]:
        """List the files of vec:DIR that a night's probabilities come from."""
        folders = [location.folder for location in self.locations if location.is_answers]
        return [path for folder in folders for path in answer_files(folder, record_name, record)]


@lru_cache(maxsize=16)
def _load_once(source: ModelSource) -> FrozenModel:
    model = FrozenModel(list(map(open_member, source.locations)))
    if model.identity != source.identity:
        raise SnoozeError(
            f"{model.members[0].folder}: the model changed while it was in use; run the command again"
        )
    for member in model.members:
        member.open()
    return model


def forget_loaded_models() -> None:
    """Let go of the models that this process has loaded as a worker does, and of what they hold."""
    _load_once.cache_clear()


def open_model(request: str | None, models: Path | None) -> FrozenModel:
    """Find the model that a command was asked for, and warn if another might have been meant."""
    model = FrozenModel.named(request, models)
    for ambiguity in model.ambiguities:
        say(f"warning: {ambiguity}")
    return model
