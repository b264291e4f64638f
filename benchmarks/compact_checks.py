"""Whether compact learned physiology rather than the stitching, and how it bears other channels."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.special import logit
from scipy.stats import spearmanr

from benchmarks import common
from snooze.api import record_reader
from snooze.common.arrays import Array
from snooze.inference.model import FrozenModel
from snooze.metrics.counts import Counts
from snooze.metrics.uncertainty import as_rows, scores_with_intervals
from snooze.records.channels import BREATHING, EEG, RATE, Signal
from snooze.records.recording import Recording
from snooze_training.augmentation.restitching import Piece, join
from snooze_training.data.clips import Clip, label_clips, read_clips
from snooze_training.data.label_rows import SAMPLES_PER_ROW, LabelColumn, make_label_rows

SECOND = RATE // SAMPLES_PER_ROW


@dataclass(frozen=True)
class Stitched:
    recording: Recording
    truth: Array
    label_rows: Array
    clips: Sequence[Clip]


@cache
def validation() -> list[Stitched]:
    records = []
    for path in sorted((common.reference("stitched/validation")).glob("*/*.hea")):
        (recording, labels) = record_reader().labelled(path)
        clips = read_clips(path)
        records.append(
            Stitched(
                recording, labels.arousals, label_clips(make_label_rows(recording, labels, {}), clips), clips
            )
        )
    return records


def arousal(model: FrozenModel, recording: Recording) -> Array:
    return model.predict(recording)


def counted(model: FrozenModel, pairs: Iterable[tuple[Recording, Array]]) -> list[Counts]:
    return [Counts.of(truth, arousal(model, recording)) for recording, truth in pairs]


def changed_score(
    model: FrozenModel, change: Callable[[str, Signal], Signal | None] = lambda _, signal: signal
) -> float:
    def changed(recording: Recording) -> Recording:
        signals = {name: change(name, signal) for name, signal in recording.signals.items()}
        return replace(recording, signals={name: signal for name, signal in signals.items() if signal})

    return sum(
        counted(model, ((changed(record.recording), record.truth) for record in validation())), Counts.empty()
    ).auprc


def cut_to_30_seconds(record: Stitched) -> tuple[Recording, Array]:
    """The middle 30 s of each clip, with 2 s cross-fades, which are unscored as seams are."""
    pieces = [
        Piece((clip.start + clip.stop) // 2 - 15 * SECOND, 30 * SECOND, 2 * SECOND) for clip in record.clips
    ]
    recording, label_rows = join(record.recording, record.label_rows, pieces)
    truth = np.select(
        [label_rows[:, LabelColumn.TARGET] > 0.99, label_rows[:, LabelColumn.NON_TARGET] > 0.99], [1, 0], -1
    )
    return recording, np.repeat(truth, SAMPLES_PER_ROW)


def seam_response(outputs: Sequence[Array]) -> Array:
    """A row for each seam between two non-arousal clips: mean output within 3 s, and 17-20 s either side."""
    around = np.array(
        [
            output[clip.start * SAMPLES_PER_ROW - 20 * RATE : clip.start * SAMPLES_PER_ROW + 20 * RATE]
            .reshape(40, RATE)
            .mean(axis=1)
            for record, output in zip(validation(), outputs, strict=True)
            for before, clip in pairwise(record.clips)
            if "arousal" not in (before.kind, clip.kind)
        ]
    )
    return np.column_stack([around[:, 17:23].mean(axis=1), around[:, [0, 1, 2, -3, -2, -1]].mean(axis=1)])


def stitching(model: FrozenModel) -> None:
    models = {"`compact`": model, "`winner`": FrozenModel.named(common.winner())}
    columns = []
    each_second = []
    for one in models.values():
        outputs = [arousal(one, record.recording) for record in validation()]
        whole = [
            Counts.of(record.truth, output) for record, output in zip(validation(), outputs, strict=True)
        ]
        cut = counted(one, map(cut_to_30_seconds, validation()))
        scores = [
            "{:.3f} ({:.2f}-{:.2f})".format(
                sum(counts, Counts.empty()).auprc, *scores_with_intervals(as_rows(counts))["auprc_interval"]
            )
            for counts in (whole, cut)
        ]
        seams = seam_response(outputs)
        averages = ["{:.4f} / {:.4f}".format(*average(seams, axis=0)) for average in (np.mean, np.median)]
        higher = f"{np.mean(seams[:, 0] > seams[:, 1]):.0%} of {len(seams)}"
        at_seams, away = seam_response([logit(output.clip(1e-6, 1 - 1e-6)) for output in outputs]).T
        columns.append([*scores, *averages, higher, f"{np.mean(at_seams - away):+.2f}"])
        each_second.append(np.concatenate([output[RATE // 2 :: RATE] for output in outputs]))
    checks = [
        "AUPRC as stitched",
        "AUPRC, clips cut to 30 s and cross-faded",
        "mean output at a seam / away from it",
        "median output at a seam / away from it",
        "seams where the output is the higher",
        "mean log-odds at a seam, less those away from it",
    ]
    common.print_markdown(["on stitched/validation", *models], list(zip(checks, *columns, strict=True)))
    print(f"Spearman's correlation of the two, a value a second: {spearmanr(*each_second).statistic:.2f}\n")


def channels(model: FrozenModel) -> None:
    present = list(validation()[0].recording.signals)
    subsets = {"all seven": present, "breathing only": list(BREATHING), "EEG only": list(EEG)}
    subsets |= {f"without {name}": [other for other in present if other != name] for name in present}

    def score(kept: Sequence[str]) -> float:
        return changed_score(model, lambda name, signal: signal if name in kept else None)

    rows = [[title, f"{score(kept):.3f}"] for title, kept in subsets.items()]
    common.print_markdown(["channels", "AUPRC on stitched/validation"], rows)


def gains(model: FrozenModel) -> None:
    def moved(channel: str, gain: float) -> float:
        def change(name: str, signal: Signal) -> Signal:
            return Signal(signal.values() * np.float32(gain)) if name == channel else signal

        return abs(changed_score(model, change) - usual)

    usual = changed_score(model)
    scaled = max(moved(name, gain) for name in validation()[0].recording.signals for gain in (0.1, 10))
    inverted = max(moved(name, -1) for name in BREATHING)
    print(f"Largest change in AUPRC: {scaled:.4f} from a gain of 0.1 or 10, {inverted:.4f} from inverting.\n")


def calibration(model: FrozenModel) -> None:
    nights = [record_reader().labelled(path) for path in common.unseen_nights()]
    simulated = [(recording, labels.arousals) for recording, labels in nights]
    edges = [0, 20, 100, 300, 500, 700]
    columns = []
    for pairs in (((record.recording, record.truth) for record in validation()), simulated):
        total = sum(counted(model, pairs), Counts.empty())
        targets = 0.07 * total.targets / total.targets.sum()
        others = 0.93 * total.others / total.others.sum()
        size, hits, said = (
            np.add.reduceat(values, edges)
            for values in (targets + others, targets, (targets + others) * np.linspace(0, 1, 1001))
        )
        columns.append(
            [f"{one:.3f} / {other:.3f}" for one, other in zip(said / size, hits / size, strict=True)]
        )
    bands = [f"{low / 1000:g}-{high / 1000:g}" for low, high in pairwise([*edges, 1000])]
    headings = ["predicted / observed at a 7 % share", "stitched/validation", "simulated nights"]
    common.print_markdown(headings, list(zip(bands, *columns, strict=True)))
    without = [
        (
            replace(
                recording,
                signals={name: signal for name, signal in recording.signals.items() if name != "SaO2"},
            ),
            truth,
        )
        for recording, truth in simulated
    ]
    lacking = sum(counted(model, without), Counts.empty())
    print(f"AUPRC on simulated nights: {total.auprc:.3f}, and {lacking.auprc:.3f} without SaO2.\n")


PARTS = {part.__name__: part for part in (stitching, channels, gains, calibration)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, help="default: the bundled folder")
    options = common.chosen_parts(parser, list(PARTS))
    for name in options.only:
        PARTS[name](FrozenModel.named("compact", models=options.models))


if __name__ == "__main__":
    main()
