"""Ten unseen simulated nights as the winner's model sees them; it has only trained on real ones."""

import tempfile
from pathlib import Path

import numpy as np

import snooze
from benchmarks import common
from benchmarks.speed import yardstick
from snooze.common.tasks import UNSTAGED, WAKE
from snooze.inference.model import FrozenModel
from snooze.metrics.counts import Counts
from snooze.metrics.uncertainty import as_rows, scores_with_intervals


def main() -> None:
    models = {
        "`winner`": FrozenModel.named(common.winner()),
        "`compact`": FrozenModel.named("compact"),
    }
    counts: dict[str, list[list[Counts]]] = {name: [] for name in models}
    for night in common.unseen_nights():
        recording = snooze.read_record(night)
        labels = recording.labels
        assert labels and labels.stages is not None and labels.apneas is not None
        truths = {
            "arousal": labels.arousals,
            "apnea": np.where(labels.stages == UNSTAGED, -1, labels.apneas > 0),
            "wake": np.where(labels.stages == UNSTAGED, -1, labels.stages == WAKE),
        }
        for name, model in models.items():
            outputs = model.predict_outputs(recording, list(truths))
            counts[name].append([Counts.of(truth, outputs[output]) for output, truth in truths.items()])
    rows = []
    for name, nights in counts.items():
        arousal, apnea, wake = (sum(task, Counts.empty()) for task in zip(*nights, strict=True))
        low, high = scores_with_intervals(as_rows([night[0] for night in nights]))["auprc_interval"]
        rows.append(
            [name, f"{arousal.auprc:.3f} ({low:.2f}-{high:.2f})", f"{apnea.auroc:.3f}", f"{wake.auroc:.3f}"]
        )
    common.print_markdown(["on simulated nights", "arousal AUPRC", "apnea AUROC", "wake AUROC"], rows)
    with tempfile.TemporaryDirectory() as folder:
        seconds = common.whole_process([common.BIN / "snooze", "simulate", "-o", "."], Path(folder)).seconds
        ratio = seconds / yardstick(Path(folder))
    print(
        f"Targets are {arousal.target_share:.3f} of scored time. Making a night: "
        f"{seconds:.1f} s ({ratio:.1f} Y)."
    )


if __name__ == "__main__":
    main()
