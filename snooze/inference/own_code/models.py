"""The two kinds of model that hold a user's code: a function `load`, or the Method of a Keras recipe."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.errors import ModelError
from snooze.inference.card import Card
from snooze.inference.member import Member
from snooze.inference.own_code.process import Launch, LoadedCode, blamed_on
from snooze.inference.rates import on_samples
from snooze.methods.base import Graphs, Method, Options, mean_of_graphs
from snooze.records.recording import Recording


class OwnModel(Member):
    """A model whose file has a function `load`. None of its code runs until it is opened."""

    def __init__(self, folder: Path, name: str, card: Card) -> None:
        super().__init__(folder, name, card)
        for file, checksum in card.files.items():
            self.read_checked(file, checksum)
        launch = Launch.of_model(folder, card, self.read_checked(card.code, card.files[card.code]))
        self._code = LoadedCode(launch, ("load", launch.file.folder), card.requirements)
        self._guesses: dict[str, list[Note]] = {}

    def open(self) -> None:
        self._code.open()

    def predict(
        self,
        recording: Recording,
        outputs: Sequence[str],
        per_second: Collection[str] = (),
        repaired: bool = False,
    ) -> dict[str, Array]:
        # No model may see the answers that it is scored against.
        unlabelled = self.without_denied(recording).without_labels()
        with blamed_on(f"{recording.name}: {self.name} failed"):
            values, rate = self._code.call("predict", unlabelled)
        probabilities, self._guesses[recording.name] = laid_on_night(values, rate, recording, self.name)
        return {"arousal": probabilities}

    def notes(self, recording: Recording) -> list[Note]:
        """These are known only once the night has been predicted."""
        return self._guesses.get(recording.name, [])


def laid_on_night(values: Array, rate: object, recording: Recording, model: str) -> tuple[Array, list[Note]]:
    """Turn what a user's function returned into a value a sample, with a warning if that took a guess."""
    try:
        probabilities, guesses = on_samples(values, rate, recording)
    except ValueError as fault:
        raise ModelError(f"{recording.name}: the result of {model} {fault}") from None
    return probabilities, [Note.of(f"{model}: ", guess) for guess in guesses]


def method_in_process(folder: Path, card: Card, source: bytes, graphs: Mapping[str, bytes]) -> Method:
    """Return a user's Method, whose functions run in the model's process."""
    loading = ("load_method", card.method, card.input_version)
    code = LoadedCode(Launch.of_model(folder, card, source), loading, card.requirements)

    def prepare(recording: Recording, options: Options) -> Array:
        with blamed_on(f"{recording.name}: prepare() of {card.method} failed"):
            return code.call("prepare", recording, options)

    def infer(inputs: Array, _: Graphs) -> Array:
        with blamed_on(f"infer() of {card.method} failed"):
            return code.call("infer", inputs, graphs)

    fields = dict(code.open())
    has_own_infer = fields.pop("has_own_infer")
    return Method(prepare=prepare, infer=infer if has_own_infer else mean_of_graphs, **fields)
