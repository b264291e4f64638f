"""What `compact`'s wake and apnea networks share.

They train apart from the arousal networks because their real examples are other ones: EEG with no
breathing for wake, and clips with events imposed on them for apnea.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from snooze.common.arrays import Array
from snooze_training.data.cache import CachedRecord
from snooze_training.data.records import TrainingRecord
from snooze_training.frameworks import Network
from snooze_training.recipe import Recipe
from snooze_training.settings import CommonSettings, setting


@dataclass(frozen=True)
class AuxiliarySettings(CommonSettings):
    cosine_decay: bool = True
    validation_runs: int = setting(1)
    crop_steps: int = 0
    jitter: float = 0.0


class AuxiliaryRecipe(Recipe):
    presets = {}
    base: ClassVar[AuxiliarySettings]

    @abstractmethod
    def predict_together(self, networks: Sequence[Network], inputs: Array) -> Array:
        """(seconds, 1) probabilities."""

    @abstractmethod
    def graph(self, networks: Sequence[Network]) -> bytes: ...

    def can_label_clips(self, splice_records: Sequence[TrainingRecord]) -> bool:
        return True

    def can_learn_from(
        self, record: CachedRecord, settings: Any, splice_records: Sequence[TrainingRecord]
    ) -> bool:
        is_imposed = bool(record.source.clips and settings.clip_copies) and self.can_label_clips(
            splice_records
        )
        return is_imposed or self.task in record.tasks

    def predict(self, network: Network, inputs: Array) -> Array:
        return self.predict_together([network], inputs)

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        return {self.task: self.graph([network])}
