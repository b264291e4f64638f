"""How a DRCNN step grows with its input, and how many batches a second each method's reader gives."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import common
from snooze.annotations.reader import RecordReader
from snooze.system.allocator import keep_freed_memory
from snooze_training.data.records import RecordIdentifier
from snooze_training.registry import RECIPES, get_recipe
from snooze_training.runs.backend import start_tensorflow
from snooze_training.runs.job import Job
from snooze_training.runs.trainer import Trainer

_SECONDS_OF_READING = 3


def steps() -> None:

    recipe, random = get_recipe("drcnn"), np.random.default_rng(0)
    trainer, found = Trainer(recipe, recipe.presets["paper"]), {}
    for hours, repeats in ((1, 5), (7, 2)):
        inputs = random.standard_normal((1, hours * 3600 * 50, 12), np.float32)
        targets, ends = random.random((1, hours * 3600, 3, 2), np.float32), []
        for _ in range(1 + repeats):
            float(trainer.step(inputs, targets))
            ends.append(time.perf_counter())
        found[hours] = statistics.median(np.diff(ends))
    rows = [
        [f"{hours} h", f"{seconds:.1f} s", f"{seconds / found[1]:.1f}"] for hours, seconds in found.items()
    ]
    common.print_markdown(["a `drcnn` step on", "time", "ratio"], rows)


def batches() -> None:

    rows = []
    with tempfile.TemporaryDirectory() as work:
        sources = [
            RecordIdentifier(Path(work), RecordReader())(night) for night in common.unseen_nights()[1:2]
        ]
        for method in RECIPES:
            recipe = get_recipe(method)
            job = Job(recipe, recipe.presets["paper"], Path(work))
            trainer = Trainer(recipe, job.settings)
            examples = [job.preparer(source).plain for source in sources]
            with trainer.batches(examples, (0, 0), range(10**6)) as reader:
                size, started, count = sum(part.nbytes for part in next(reader)), time.perf_counter(), 0
                while (elapsed := time.perf_counter() - started) < _SECONDS_OF_READING:
                    next(reader)
                    count += 1
            cache, total = (
                994 * job.preparer.cache_bytes(sources[0]),
                job.settings.steps * job.settings.networks,
            )
            step = trainer.seconds_a_step(examples)
            cells = [f"{cache / 1e9:.1f} GB", total, f"{step:.3g} s", f"{total * step / 3600:.3g} h"]
            rows.append(
                [
                    f"`{method}`",
                    *cells,
                    f"{size / 1e6:.1f} MB",
                    f"{count / elapsed:.0f}",
                    f"{count / elapsed * step:.0f}",
                ]
            )
    headings = [
        "cache",
        "steps",
        "a step",
        "in all",
        "a batch",
        "batches read a second",
        "read in one step's time",
    ]
    common.print_markdown(["`paper` on 994 nights", *headings], rows)


PARTS = {part.__name__: part for part in (steps, batches)}


def main() -> None:
    options = common.chosen_parts(argparse.ArgumentParser(description=__doc__), list(PARTS))
    keep_freed_memory()
    start_tensorflow()
    print(f"On {common.hardware()}\n")
    for name in options.only:
        PARTS[name]()


if __name__ == "__main__":
    main()
