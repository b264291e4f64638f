"""Rehearses `snooze-train reproduce` with the papers' settings and few steps, at the real data's size."""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import common
from snooze.api import record_reader
from snooze.simulation.challenge_files import write_record
from snooze.simulation.night import simulate_night
from snooze.system.workers import Workers
from snooze_training.data.cache import placeholders
from snooze_training.data.example import Example
from snooze_training.data.records import RecordIdentifier
from snooze_training.data.sampling import BlockSampler
from snooze_training.data.storage import Storage
from snooze_training.plan import cost as costs
from snooze_training.plan.trial import Trial, try_out
from snooze_training.registry import get_recipe
from snooze_training.reproduction import PAPERS, held_out_model, held_out_records
from snooze_training.runs.backend import start_tensorflow
from snooze_training.runs.job import Job
from snooze_training.runs.run_folders import code_of
from snooze_training.runs.tasks import network_tasks, train_networks

_FEW_STEPS = ["steps=2", "validation_runs=1", "drcnn:networks=1", "lstm-qda:networks=2", "groups=1"]
_MATLAB_HEADER_BYTES = 24
_SECOND_BYTES = 200 * 13 * 2


def _nights(folder: Path, count: int) -> Path:
    """Five simulated nights, each turned by another few seconds so that no two are copies."""
    nights = common.unseen_nights(5)
    folder.mkdir()
    for number in range(count):
        night = nights[number % len(nights)]
        name = f"sim99-{number:04d}"
        (folder / f"{name}.hea").write_text(night.read_text().replace(night.stem, name))
        (folder / f"{name}-arousal.mat").symlink_to(night.with_name(f"{night.stem}-arousal.mat"))
        content = night.with_suffix(".mat").read_bytes()
        cut = _MATLAB_HEADER_BYTES + number // 5 * _SECOND_BYTES
        (folder / f"{name}.mat").write_bytes(
            content[:_MATLAB_HEADER_BYTES] + content[cut:] + content[_MATLAB_HEADER_BYTES:cut]
        )
    return folder


def _short_records(folder: Path, count: int) -> Path:
    for number in range(count):
        write_record(folder, *simulate_night(seed=98, number=number + 1, hours=0.1))
    return folder


def _rehearse(count: int, make: Callable[[Path, int], Path], kind: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        data = make(folder / "data", count)
        command = [common.BIN / "snooze-train", "reproduce", "--data", data, "--models", "models"]
        settings = [f"--set={setting}" for setting in _FEW_STEPS]
        run = common.whole_process([*command, *settings], folder)
        cache = sum(path.stat().st_size for path in folder.rglob("*.f16")) / 1e9
    row = [f"{count} {kind}", f"{run.seconds:.0f} s", f"{run.peak_megabytes:.0f} MB", f"{cache:.1f} GB"]
    common.print_markdown(["five methods on", "time", "peak memory", "cache"], [row])


def nights() -> None:
    for count in (5, 50):
        _rehearse(count, _nights, "whole nights")


def records() -> None:
    _rehearse(994, _short_records, "records of 6 min")


def _job(method: str, work: Path, **changes: Any) -> Job:
    return Job(get_recipe(method), replace(get_recipe(method).presets["paper"], **changes), work)


def workers() -> None:
    """The networks alone, on worker processes of one thread each."""
    os.environ["SNOOZE_THREADS"] = "1"
    seconds = []
    with tempfile.TemporaryDirectory() as scratch:
        job = replace(
            _job("lstm-qda", Path(scratch), steps=300, networks=6, groups=2, validation_share=0), threads=1
        )
        identify = RecordIdentifier(Path(scratch), record_reader())
        partition = job.partition([job.preparer(identify(night)) for night in common.unseen_nights(5)])
        for count in (1, 2):
            tasks = network_tasks(job, partition, range(6), Path(scratch, "run"), code_of(job))
            started = time.perf_counter()
            assert not train_networks(Workers(count), tasks)
            seconds.append(time.perf_counter() - started)
            shutil.rmtree(Path(scratch, "run"))
    rows = [
        [count, f"{second:.0f} s", f"{seconds[0] / second:.2f}"] for count, second in enumerate(seconds, 1)
    ]
    common.print_markdown(["workers", "six of `lstm-qda`'s networks", "times as fast"], rows)


def cost() -> None:
    """What --plan would say of 994 such nights, and the reads of one batch."""
    start_tensorflow()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        source = RecordIdentifier(Path(scratch), record_reader())(common.unseen_nights(5)[1])
        sources = [replace(source, path=Path(f"night{n}"), samples=str(n)) for n in range(994)]
        stand_ins = placeholders(sources)
        for method in PAPERS:
            job = _job(method, Path(scratch))
            trial = try_out(Trial(job, [source], is_timed=True, is_for_plan=True))
            speed = trial.speeds[method]
            models = [held_out_model(job, stand_ins, held_out_records(stand_ins, 0), Path())]
            found = costs.cost(job, models, sources, trial)
            rows.append(
                [
                    f"`{method}`",
                    f"{994 * job.preparer.cache_bytes(source) / 1e9:.1f} GB",
                    f"{costs.total_steps(models):,}",
                    f"{speed.step:.2g} s",
                    costs.duration(found.training),
                    f"{found.validation / (found.training + found.validation):.1%}",
                ]
            )
        common.print_markdown(
            ["method", "cache", "steps", "one step", "training", "share of validation"], rows
        )
        job = _job("distance-cnn", Path(scratch))
        reads = []
        examples = [job.preparer(source).plain]
        for block_steps in (0, job.settings.block_steps):
            sampler = job.recipe.sampler(
                examples, _job("distance-cnn", Path(scratch), block_steps=block_steps).settings
            )
            with mock.patch.object(Example, "inputs", autospec=True, side_effect=Example.inputs) as inputs:
                for step in range(50):
                    sampler.batch((0, 1), step) if isinstance(sampler, BlockSampler) else sampler(
                        np.random.default_rng(step)
                    )
            reads.append(inputs.call_count / 50)
    print(
        f"distance-cnn reads {reads[0]:.0f} times for a batch by the window, and {reads[1]:.0f} times in "
        "blocks"
    )


def storage() -> None:
    """The cache's size and a batch's reading time, against inputs that are stored whole."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        source = RecordIdentifier(Path(scratch), record_reader())(common.unseen_nights(5)[1])
        for method in ("resnet-lstm", "distance-cnn"):
            job = _job(method, Path(scratch))
            small = job.preparer(source).plain
            whole = replace(small, path=Path(scratch, "whole"), storage=Storage.WHOLE)
            whole.path.write_bytes(
                b"".join(part.astype("<f2").tobytes() for part in (small.label_rows(), small.inputs()))
            )
            milliseconds = []
            for example in (whole, small):
                sampler = job.recipe.sampler([example], job.settings)
                batch = partial(sampler, np.random.default_rng(0))
                milliseconds.append(1000 * statistics.median(timeit.repeat(batch, number=1, repeat=30)))
            share = small.path.stat().st_size / whole.path.stat().st_size
            rows.append([f"`{method}`", f"{share:.2f}", *(f"{taken:.1f} ms" for taken in milliseconds)])
    common.print_markdown(
        ["method", "share of the size", "a batch, stored whole", "a batch, as stored"], rows
    )


PARTS = {part.__name__: part for part in (workers, storage, cost, nights, records)}


def main() -> None:
    options = common.chosen_parts(argparse.ArgumentParser(description=__doc__), list(PARTS))
    print(f"On {common.hardware()}\n", flush=True)
    for name in options.only:
        # TensorFlow's threads can be chosen only once in a process.
        if len(options.only) > 1:
            subprocess.run([sys.executable, "-m", "benchmarks.reproduction", "--only", name], check=True)
        else:
            PARTS[name]()


if __name__ == "__main__":
    main()
