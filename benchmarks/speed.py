"""Time and memory of each job as a whole process, against Y: numpy.savetxt on one night's answer."""

import argparse
import json
import statistics
import sys
import tarfile
import tempfile
import time
import timeit
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import common
from benchmarks.browser import chromium
from benchmarks.common import NIGHT_HOURS, ROOT, print_markdown, whole_process
from snooze.api import record_reader
from snooze.inference.model_folder import ModelFolder, read_training_weights
from snooze.labels.label_file import read_label_file
from snooze.labels.options import ScoringOptions
from snooze.metrics.vec import read_checked, write_vec
from snooze.records.channels import CHANNELS, RATE
from snooze.records.recording import load_recording
from snooze.simulation.lab_files import write_lab_edf
from snooze.submission.sandbox import Run
from snooze.system.threads import core_count

# In Y and in MB.
TARGETS = {
    "compact": (0.1, 500),
    "wavelet-ann": (0.3, 700),
    "winner": (0.5, 1000),
    "resnet-lstm": (1.0, 1000),
    "distance-cnn": (2.0, 1000),
    "lstm-qda": (1.5, 1000),
}
LAB_TARGET = (0.18, 400)
REPORT_TARGET = (0.45, 1000)
COHORT_NIGHTS = 10
COHORT_TARGET = 0.07
SCORER_TARGET = (0.03, 300)
SCORED_RECORDS = 20
SHORT_HOURS = 4.6
LONG_HOURS = 46
NIGHT_SAMPLES = round(NIGHT_HOURS * 3600 * RATE)


def yardstick(folder: Path) -> float:
    answer = np.random.default_rng(0).random(NIGHT_SAMPLES)
    started = time.perf_counter()
    np.savetxt(folder / "yardstick.vec", answer, fmt="%.3f")
    return time.perf_counter() - started


@dataclass(frozen=True)
class Bench:
    folder: Path
    night: Path
    methods: Sequence[str]
    repeats: int
    y: float

    def run(self, *command: object, method: str = "compact") -> Run:
        model = common.winner() if method == "winner" else ROOT / "models" / method
        return whole_process(command, self.folder, SNOOZE_METHOD=model, PYTHONPATH=ROOT)

    def lab_edf(self) -> Path:
        path = self.folder / "lab.edf"
        return path if path.is_file() else write_lab_edf(load_recording(self.night), path)

    def row(
        self, job: str, runs: Sequence[Run], target: tuple[float, int] | None, records: int = 1
    ) -> list[str]:
        seconds = statistics.median(run.seconds for run in runs) / records
        megabytes = max(run.peak_megabytes for run in runs)
        verdict = ""
        if target:
            is_met = seconds <= target[0] * self.y and megabytes <= target[1]
            verdict = f"{target[0]:g} Y, {target[1]} MB: {'met' if is_met else 'MISSED'}"
        return [job, f"{seconds:.2f} s", f"{seconds / self.y:.3f} Y", f"{megabytes:.0f} MB", verdict]


def title(method: str) -> str:
    return f"`{method}`"


def jobs(bench: Bench) -> None:
    rows = []
    for method in bench.methods:
        runs = [bench.run(ROOT / "next.sh", bench.night, method=method) for _ in range(bench.repeats)]
        rows.append(bench.row(title(method), runs, TARGETS[method]))
    print_markdown(["next.sh with", "time", "ratio", "peak memory", "target"], rows)


def lab(bench: Bench) -> None:
    edf = bench.lab_edf()
    plain = [ROOT / "next.sh", edf]
    whole = [common.BIN / "snooze", "predict", edf, "--events", "csv", "--report", "--force"]
    rows = [
        bench.row(job, [bench.run(*command) for _ in range(bench.repeats)], target)
        for job, command, target in (
            ("next.sh", plain, LAB_TARGET),
            ("with events and report", whole, REPORT_TARGET),
        )
    ]
    print_markdown(["`compact`, 13 signals at 256 Hz in EDF", "time", "ratio", "peak memory", "target"], rows)
    print(f"The report takes {(bench.folder / 'lab.html').stat().st_size / 1e6:.1f} MB.\n")


def scoring(bench: Bench) -> None:
    """A row for each epoch and 1,000 events, as a lab's table has."""
    record = bench.lab_edf()
    rows = ["onset,duration,event"]
    rows += [
        f"{30 * epoch},30,{['W', 'N1', 'N2', 'N3', 'R'][epoch // 20 % 5]}"
        for epoch in range(int(NIGHT_HOURS * 120))
    ]
    rows += [
        f"{27 * number},12,{('Hypopnea', 'Arousal', 'Desaturation')[number % 3]}" for number in range(1000)
    ]
    (bench.folder / "table.csv").write_text("\n".join(rows))
    reader = record_reader(scoring=ScoringOptions((bench.folder / "table.csv",)))
    seconds = statistics.median(
        timeit.repeat(lambda: reader.open(record).read(signals=False), number=1, repeat=9)
    )
    print(
        f"Reading {len(rows) - 1} rows of scoring takes {1000 * seconds:.0f} ms ({seconds / bench.y:.4f} "
        "Y).\n"
    )


def review(bench: Bench) -> None:
    """From a key to the next candidate, drawn."""
    bench.run(common.BIN / "snooze", "predict", bench.lab_edf(), "--report", "--threshold", 0.1, "--force")
    script = """const started = performance.now();
        document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "n", bubbles: true }));
        document.getElementById("signals").getContext("2d").getImageData(0, 0, 1, 1);
        return performance.now() - started"""
    with chromium() as browser:
        browser.get((bench.folder / "lab.html").as_uri())
        steps = [browser.execute_script(script) for _ in range(40)]
    print(
        f"A step in the report takes {statistics.median(steps):.0f} ms "
        f"({statistics.median(steps) / 1000 / bench.y:.4f} Y), and at most {max(steps):.0f} ms.\n"
    )


def cohort(bench: Bench) -> None:
    """One lab night under several names. The signal files are in the page cache, as in the other parts."""
    nights = bench.folder / "cohort"
    nights.mkdir()
    for number in range(COHORT_NIGHTS):
        (nights / f"night{number}.edf").hardlink_to(bench.lab_edf())
    command = [common.BIN / "snooze", "predict", nights, "--force", "--jobs", core_count()]
    command += ["--probabilities", "none", "--events", "csv", "--summary", "all.csv"]
    rows = []
    for method in (method for method in ("compact", "winner") if method in bench.methods):
        runs = [
            bench.run(*command, method=method) for _ in range(bench.repeats if method == "compact" else 1)
        ]
        seconds = statistics.median(run.seconds for run in runs) / COHORT_NIGHTS
        verdict = f"{COHORT_TARGET} Y: {'met' if seconds <= COHORT_TARGET * bench.y else 'MISSED'}"
        figures = [f"{seconds:.2f} s", f"{seconds / bench.y:.3f} Y", f"{3600 / seconds:.0f}"]
        rows.append([title(method), *figures, verdict if method == "compact" else ""])
    print_markdown(["a cohort of lab EDFs", "each night", "ratio", "nights per hour", "target"], rows)


def multiply_adds(folder: Path, seconds: float) -> float:
    """Of a DRCNN's convolutions and LSTMs: each weight once for every step at its layer's rate."""
    rates = {"dsMod1": 50, "dsMod2": 25, "dsMod3": 5}
    return seconds * sum(
        values.size * rates.get(name.partition(".")[0], 1)
        for fold in read_training_weights(ModelFolder(folder)).values()
        for name, values in fold.items()
        if "weight" in name
    )


def efficiency(bench: Bench) -> None:
    square = np.random.default_rng(0).random((3000, 3000), np.float32)
    peak = 2 * len(square) ** 3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=5))
    runs = [
        bench.run(sys.executable, "-m", "benchmarks.stages", bench.night, method="winner")
        for _ in range(bench.repeats)
    ]
    network = statistics.median(json.loads(run.output.splitlines()[-1])["network"] for run in runs)
    reached = 2 * multiply_adds(common.winner(), NIGHT_HOURS * 3600) / network
    print(
        f"The winner's networks run at {reached / 1e9:.0f} GFLOP/s, {reached / peak:.0%} of the "
        f"{peak / 1e9:.0f} GFLOP/s that a float32 matrix product reaches here.\n"
    )


def scorer(bench: Bench) -> None:
    with tarfile.open(common.reference("challenge-labels") / "all-994-label-files.tar.xz") as archive:
        for member in islice((member for member in archive if member.isfile()), SCORED_RECORDS):
            archive.extract(member, bench.folder / "labels", filter="data")
    label_files = sorted((bench.folder / "labels").rglob("*-arousal.mat"))
    random = np.random.default_rng(0)
    vecs = [bench.folder / f"{path.parent.name}.vec" for path in label_files]
    for vec, labels in zip(vecs, label_files, strict=True):
        write_vec(vec, random.random(len(read_label_file(labels, with_stages=False).arousals), np.float32))
    arguments = [label_files[0].parents[1], *vecs]
    runs = [bench.run(sys.executable, ROOT / "score2018.py", "-r", *arguments) for _ in range(bench.repeats)]
    plain = bench.run(sys.executable, "-m", "benchmarks.plain", "score", *arguments)
    if plain.output.split()[-1] != runs[0].output.split()[-1]:
        sys.exit(f"the scorers disagree:\n{plain.output}\n{runs[0].output}")
    rows = [
        bench.row("`score2018.py`", runs, SCORER_TARGET, len(vecs)),
        bench.row("the plain way", [plain], None, len(vecs)),
    ]
    print_markdown(
        [f"a record, over {len(vecs)} real label files", "time", "ratio", "peak memory", "target"], rows
    )


def _print_stages(runs: dict[str, list[Run]]) -> None:
    """As median shares of the whole process. What no stage covers is Python's own start and exit."""
    rows = []
    for name, repeats in runs.items():
        shares = []
        for run in repeats:
            seconds: dict[str, float] = json.loads(run.output.splitlines()[-1])
            seconds["start and exit"] = run.seconds - sum(seconds.values())
            shares.append([100 * second / run.seconds for second in seconds.values()])
        rows.append([name, *(f"{one:.1f}" for one in np.median(shares, axis=0))])
    print_markdown(["% of the time", *seconds], rows)


def stages(bench: Bench) -> None:
    command = [sys.executable, "-m", "benchmarks.stages", bench.night]
    _print_stages(
        {
            title(method): [bench.run(*command, method=method) for _ in range(bench.repeats)]
            for method in bench.methods
        }
    )


def baseline(bench: Bench) -> None:
    weights = common.reference("published-drcnn")
    plain = bench.run(sys.executable, "-m", "benchmarks.plain", "predict", bench.night, weights)
    ours = bench.run(ROOT / "next.sh", bench.night, method="winner")
    one, other = (
        read_checked(bench.folder / f"{name}.vec").astype(int) for name in ("plain", bench.night.stem)
    )
    _print_stages({"`winner`, the plain way": [plain]})
    print(
        f"The plain way: {plain.seconds:.0f} s ({plain.seconds / bench.y:.1f} Y) and "
        f"{plain.peak_megabytes:.0f} MB, "
        f"{plain.seconds / ours.seconds:.1f} times as long as next.sh's {ours.seconds:.1f} s. "
        f"The answers differ by at most {np.abs(one - other).max() / 1000:.3f}.\n"
    )


def _repeated_night(night: Path, hours: float, folder: Path) -> Path:
    length = round(hours * 3600 * RATE)
    frames = np.fromfile(night.with_suffix(".mat"), "<i2", offset=24).reshape(-1, len(CHANNELS))
    with (folder / night.name).with_suffix(".mat").open("wb") as file:
        file.write(bytes(24))
        for start in range(0, length, len(frames)):
            frames[: length - start].tofile(file)
    (folder / night.name).write_text(night.read_text().replace(str(NIGHT_SAMPLES), str(length), 1))
    return folder / night.name


def scaling(bench: Bench) -> None:
    runs = []
    for hours in (SHORT_HOURS, LONG_HOURS):
        record = _repeated_night(bench.night, hours, bench.folder)
        runs.append([bench.run(ROOT / "next.sh", record, method=method) for method in bench.methods])
    rows = [
        [
            title(method),
            *(f"{run.seconds:.1f} s, {run.peak_megabytes:.0f} MB" for run in (short, long)),
            f"{long.seconds / short.seconds:.1f}",
            f"{long.peak_megabytes / short.peak_megabytes:.1f}",
        ]
        for method, short, long in zip(bench.methods, *runs, strict=True)
    ]
    print_markdown(
        ["ten times the length", f"{SHORT_HOURS} h", f"{LONG_HOURS} h", "time x", "memory x"], rows
    )


PARTS = {
    part.__name__: part
    for part in (jobs, lab, scoring, review, cohort, efficiency, scorer, stages, baseline, scaling)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--repeats", type=int, default=3, help="of Y and of each job; the median counts")
    options = common.chosen_parts(parser, list(PARTS))
    (night,) = common.unseen_nights(1)
    with tempfile.TemporaryDirectory() as folder:
        y = statistics.median(yardstick(Path(folder)) for _ in range(options.repeats))
        print(f"Y = {y:.2f} s on {common.hardware()}\n", flush=True)
        for name in options.only:
            PARTS[name](Bench(Path(folder), night, options.method, options.repeats, y))


if __name__ == "__main__":
    main()
