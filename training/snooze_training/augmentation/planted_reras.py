"""Single RERAs, pairs and runs, planted in sleep at the spacing of real nights.

Nearly every arousal clip is a run of RERAs, but most of a night's RERAs stand alone. Each is cut out of its
run and set among pieces of plain sleep. Plain sleep is planted in the same way, so a seam is no clue.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.random import Generator

from snooze.common.arrays import Array
from snooze.records.recording import Recording
from snooze.simulation.distributions import draw, fitted
from snooze_training.augmentation.devices import vary
from snooze_training.augmentation.restitching import Crop, restitch, shuffled_crops
from snooze_training.data.cache import AugmentedCopy
from snooze_training.data.clips import Clip, by_sleeper
from snooze_training.data.label_rows import ROWS_PER_SECOND, TARGET_AFTER, TARGET_BEFORE

# In seconds. A planted RERA shows at least this much of its limited breathing, and of its recovery.
_LEAST_BEFORE_END = 11
_LEAST_AFTER_END = 6
_WIDEST_MARGIN = 7
_SHORTEST_PIECE = 22
_LONGEST_PIECE = 55
# A RERA that follows the last one more closely than this is part of a run. Longer gaps teach nothing more.
_RUN_GAP = 20
_LONGEST_GAP = 110


@dataclass(frozen=True)
class Planting:
    """Arranges a sleeper's clips. `share` of the sleepers with RERAs get them planted one by one."""

    clips: Sequence[Clip]
    share: float

    def __call__(self, random: Generator, sleeper: Sequence[Clip], label_rows: Array) -> list[Crop]:
        reras = [(clip, rera) for clip in sleeper for rera in clip.reras if _is_whole_enough(clip, *rera)]
        if random.random() >= self.share or not (others := _plain_sleep(self.clips)):
            return shuffled_crops(random, sleeper, label_rows)
        quiet = [clip for clip in sleeper if clip.kind != "arousal"]
        if not reras:
            pieces = [_sleep_piece(random, [clip]) for clip in quiet]
            return pieces or shuffled_crops(random, sleeper, label_rows)
        # A sleeper with no plain sleep borrows another's, and then a third one's is planted in that too.
        surrounding = quiet or others[random.integers(len(others))]
        crops = [_sleep_piece(random, surrounding)]
        for clip, rera in (reras[index] for index in random.permutation(len(reras))):
            gap = draw(random, fitted("events.rera_gap_seconds"))
            if gap < _RUN_GAP and len(clip.reras) > 1:
                crops += shuffled_crops(random, [clip], label_rows)
            else:
                crops.append(_rera_piece(random, clip, *rera))
            crops += _sleep_for(random, surrounding, min(gap, _LONGEST_GAP) - _RUN_GAP)
            if not quiet:
                crops += [
                    _sleep_piece(random, one) for one in (others[random.integers(len(others))], surrounding)
                ]
        return [*crops, _sleep_piece(random, surrounding)]


def _plain_sleep(clips: Sequence[Clip]) -> list[list[Clip]]:
    return by_sleeper([clip for clip in clips if clip.kind != "arousal"])


def _is_whole_enough(clip: Clip, onset: int, end: int) -> bool:
    shows_breathing = end - clip.start >= min(_LEAST_BEFORE_END * ROWS_PER_SECOND, end - onset)
    return shows_breathing and clip.stop - end >= _LEAST_AFTER_END * ROWS_PER_SECOND


def _rera_piece(random: Generator, clip: Clip, onset: int, end: int) -> Crop:
    """The margins hold the neighbouring RERAs of the run, so they vary in width and are unscored."""
    before, after = (int(ROWS_PER_SECOND * random.triangular(-3, 3, _WIDEST_MARGIN + 1)) for _ in range(2))
    target = onset - TARGET_BEFORE, end + TARGET_AFTER
    return Crop(max(target[0] - before, clip.start), min(target[1] + after, clip.stop), target)


def _sleep_piece(random: Generator, clips: Sequence[Clip], longest: float = _LONGEST_PIECE) -> Crop:
    clip = clips[int(random.integers(len(clips)))]
    seconds = min(random.triangular(_SHORTEST_PIECE, 32, _LONGEST_PIECE), longest)
    rows = min(int(seconds * ROWS_PER_SECOND), clip.stop - clip.start)
    start = int(random.integers(clip.start, clip.stop - rows + 1))
    return Crop(start, start + rows)


def _sleep_for(random: Generator, clips: Sequence[Clip], seconds: float) -> list[Crop]:
    crops = []
    while seconds > 0:
        crops.append(_sleep_piece(random, clips, max(seconds, _SHORTEST_PIECE / 2)))
        seconds -= (crops[-1].stop - crops[-1].start) / ROWS_PER_SECOND
    return crops


@dataclass(frozen=True)
class ReraPlanter:
    """Stitches clips anew, and gives any record another montage, gain and polarity."""

    planted_share: float = 0.0

    def __call__(
        self, random: Generator, recording: Recording, label_rows: Array, clips: Sequence[Clip]
    ) -> AugmentedCopy:
        stitched, moved, seams = (
            restitch(random, recording, label_rows, clips, Planting(clips, self.planted_share))
            if clips
            else (recording, label_rows, [])
        )
        varied, kept = vary(random, stitched, moved)
        skipped = len(moved) - len(kept)
        return AugmentedCopy(varied, kept, [row - skipped for row in seams if row > skipped])
