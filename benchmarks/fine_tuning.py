"""Fine-tuning on five nights of a changed simulator, against its start and against random values."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

from benchmarks import common
from snooze.common.spans import Annotation
from snooze.labels.rule import labels_from_events
from snooze.labels.scoring import RERA
from snooze.records.channels import BREATHING, RATE, Signal
from snooze.simulation.challenge_files import write_record
from snooze.simulation.night import simulate_night

_LAG_SECONDS = 8
_NIGHTS = 5


def write_other_lab(folder: Path, seed: int) -> None:
    """Its belts give the rate of change, as piezo belts do, it has no airflow, and its RERAs lie later."""
    piezo = butter(1, 1.0, "highpass", fs=RATE, output="sos")
    for number in range(1, _NIGHTS + 1):
        night, events = simulate_night(seed=seed, number=number)
        shift = _LAG_SECONDS * RATE
        end = night.sample_count
        moved = [
            Annotation(event.start + shift, event.stop + shift, RERA)
            if event.name == RERA and event.stop + shift < end
            else event
            for event in events
        ]
        signals = {
            name: Signal(4 * sosfilt(piezo, signal.values()).astype(np.float32))
            if name in BREATHING
            else signal
            for name, signal in night.signals.items()
            if name != "AIRFLOW"
        }
        write_record(
            folder, replace(night, signals=signals, labels=labels_from_events(moved, end)), sorted(moved)
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_other_lab(folder / "lab", 4)
        write_other_lab(folder / "unseen", 5)
        fit = [
            common.BIN / "snooze-train",
            "fit",
            "compact",
            "--data",
            "lab",
            "--models",
            "models",
            "--jobs",
            2,
        ]
        tuned = common.whole_process([*fit, "--init", "compact", "--name", "tuned"], folder)
        # The same steps and records, at the learning rate that suits random values.
        settings = json.loads((folder / "models/tuned/card.json").read_text())["settings"] | {
            "learning_rate": 4e-3
        }
        same = [f"--set={name}={str(value).lower()}" for name, value in settings.items()]
        fresh = common.whole_process([*fit, "--name", "fresh", *same], folder)
        methods = [f"--method={name}" for name in ("compact", "models/fresh", "models/tuned")]
        common.whole_process(
            [common.BIN / "snooze", "evaluate", "unseen", *methods, "--json", "s.json"], folder
        )
        found = json.loads((folder / "s.json").read_text())
    titles = ("the starting model", "from random values", "fine-tuned")
    rows = [
        [title, f"{seconds:.0f} s", f"{row['auprc']:.3f}", f"{row['events']['target_arousal']['f1']:.2f}"]
        for title, seconds, row in zip(
            titles, (0, fresh.seconds, tuned.seconds), found["methods"], strict=True
        )
    ]
    print(f"On {common.hardware()}\n")
    common.print_markdown(["`compact`", "training", "AUPRC on five unseen nights", "event F1"], rows)
    for row in found["differences"]:
        print(
            f"{row['method']} minus {row['minus']}: {row['auprc']:+.3f}", np.round(row["auprc_interval"], 3)
        )


if __name__ == "__main__":
    main()
