"""What comparing costs beyond scoring: python -m benchmarks.comparing"""

import argparse
import json
import sys
import tarfile
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import (
    BIN,
    ROOT,
    chosen_parts,
    hardware,
    print_markdown,
    reference,
    unseen_nights,
    whole_process,
    winner,
)
from snooze.cohort.groups import Groups, groups_of
from snooze.common.arrays import Array
from snooze.evaluation.evaluator import ModelResult, RecordResult, summarise
from snooze.labels.label_file import read_label_file
from snooze.metrics.counts import Counts
from snooze.metrics.vec import to_levels
from snooze.records.provenance import OTHER


def answers() -> None:
    """Evaluate a folder of .vec files, against score2018.py on the same files."""
    nights = unseen_nights()
    data = nights[0].parents[1]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        whole_process([BIN / "snooze", "predict", *nights, "-o", folder], folder)
        commands = {
            "score2018.py": [
                BIN / "python",
                ROOT / "score2018.py",
                "-r",
                data,
                *sorted(folder.glob("*.vec")),
            ],
            "evaluate vec:DIR": [BIN / "snooze", "evaluate", data, "--method", f"vec:{folder}"],
        }
        seconds = {
            name: min(whole_process(command, folder).seconds for _ in range(3))
            for name, command in commands.items()
        }
    rows = [
        [name, f"{taken / len(nights):.2f}", f"{taken / min(seconds.values()):.1f}"]
        for name, taken in seconds.items()
    ]
    print_markdown(["command", "seconds a night", "ratio"], rows)


def kept_results(count: int) -> None:
    """Ask again with --results, against the first run of winner. Each time is a whole process's."""
    nights = unseen_nights(count)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "RECORDS").write_text("".join(f"{night}\n" for night in nights))
        rows = [
            f"{night.stem},{('test', 'train')[n % 2]},{'FM'[2 * n // count]}"
            for n, night in enumerate(nights)
        ]
        (folder / "nights.csv").write_text("\n".join(["record,split,Sex", *rows]))
        model = ["--method", winner()]

        def evaluate(*options: object) -> tuple[float, Any]:
            command = [
                BIN / "snooze",
                "evaluate",
                "RECORDS",
                "--results",
                "results",
                "--json",
                "scores.json",
                *options,
            ]
            seconds = whole_process(command, folder).seconds
            return seconds, json.loads((folder / "scores.json").read_text())["methods"]

        first_seconds, first_scores = evaluate(*model)
        questions = {
            "the same again": model,
            "a subset": [*model, "--splits", "nights.csv"],
            "subgroups": [*model, "--by", "nights.csv:Sex"],
            "another threshold": [*model, "--threshold", 0.4],
            "without --method": [],
        }
        table = [["the first run", f"{first_seconds:.2f}", "1"]]
        for question, options in questions.items():
            seconds = min(evaluate(*options)[0] for _ in range(3))
            table.append([question, f"{seconds:.2f}", f"1/{first_seconds / seconds:.0f}"])
        if evaluate(*model)[1] != first_scores:
            sys.exit("the kept results gave other figures than the first run")
        size = sum(path.stat().st_size for path in (folder / "results").rglob("*.npz"))
    print(
        f"winner on {count} simulated whole nights, of which {size / count / 1e3:.0f} kB a night are kept\n"
    )
    print_markdown(["question", "seconds", "share of the first run"], table)


def real_labels(folder: Path) -> Iterator[tuple[str, Array]]:
    with (
        tarfile.open(folder / "all-994-label-files.tar.xz", "r|xz") as archive,
        tempfile.TemporaryDirectory() as scratch,
    ):
        for member in archive:
            if member.name.endswith("-arousal.mat") and (content := archive.extractfile(member)):
                path = Path(scratch, "labels.mat")
                path.write_bytes(content.read())
                yield (
                    Path(member.name).name.removesuffix("-arousal.mat"),
                    read_label_file(path, with_stages=False).arousals,
                )


def statistics() -> None:
    """Score three invented models on the Challenge's 994 real labels, and then compare them."""
    folder = reference("challenge-labels")
    random = np.random.default_rng(0)
    results = []
    started = time.perf_counter()
    for name, truth in real_labels(folder):
        seconds = truth[::200] > 0
        predictions = [
            (skill * seconds + random.random(len(seconds))) / (1 + skill) for skill in (0.3, 0.32, 0.5)
        ]
        counts = [
            Counts.of_levels(truth, to_levels(values).repeat(200)[: len(truth)]) for values in predictions
        ]
        results.append(RecordResult(name, list(map(ModelResult, counts)), OTHER))
    scoring = time.perf_counter() - started
    names = [result.name for result in results]
    tracemalloc.start()
    started = time.perf_counter()
    groups: Groups = {}
    for column in ("Sex", "Age"):
        groups |= groups_of(f"{folder / 'age-sex.csv'}:{column}", names)[0]
    summarise("abc", results, groups=groups)
    comparing = time.perf_counter() - started
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    row = [
        len(results),
        len(groups),
        f"{scoring:.0f}",
        f"{comparing:.0f}",
        f"{comparing / scoring:.2f}",
        f"{peak:.0f}",
    ]
    print_markdown(
        ["nights", "subgroups", "scoring (s)", "statistics (s)", "ratio", "statistics (MB)"], [row]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=10, help="for the part 'results' (default: 10)")
    options = chosen_parts(parser, ["answers", "results", "statistics"])
    parts = {"answers": answers, "results": lambda: kept_results(options.nights), "statistics": statistics}
    print(hardware(), end="\n\n")
    for part in options.only:
        parts[part]()
