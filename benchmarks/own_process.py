"""What it costs that a user's model runs in a process of its own: once, and for each night."""

import argparse
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import snooze
from benchmarks.common import BIN, NIGHT_HOURS, hardware, print_markdown
from snooze.inference.model import FrozenModel
from snooze.simulation.challenge_files import write_record
from snooze.simulation.night import simulate_night

# It does no work, and gives a value a sample, which is the most that has to be sent back.
METHOD = """
import numpy as np

def load(folder):
    return lambda recording: np.zeros(recording.sample_count)
"""
LIMIT_SECONDS = 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=NIGHT_HOURS)
    parser.add_argument("--nights", type=int, default=10)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "idle.py").write_text(METHOD)
        fit = [str(BIN / "snooze-train"), "fit", "idle.py", "--models", "models"]
        subprocess.run(fit, cwd=folder, check=True, capture_output=True)
        write_record(folder, *simulate_night(seed=2, number=1, hours=options.hours))
        recording = snooze.read_record(folder / "sim2-0001", labels=False)
        model = FrozenModel.named(folder / "models" / "idle")
        started = time.perf_counter()
        model.open_code()
        start_up = time.perf_counter() - started
        seconds = []
        for _ in range(options.nights):
            started = time.perf_counter()
            model.predict(recording)
            seconds.append(time.perf_counter() - started)
    print(f"{hardware()}; a simulated night of {options.hours:g} h with {len(recording.signals)} channels\n")
    print_markdown(
        ["a model that does no work", "seconds", "limit"],
        [
            ["starting its process, once", f"{start_up:.2f}", ""],
            [f"a night, median of {options.nights}", f"{statistics.median(seconds):.2f}", LIMIT_SECONDS],
            ["a night, slowest", f"{max(seconds):.2f}", ""],
        ],
    )


if __name__ == "__main__":
    main()
