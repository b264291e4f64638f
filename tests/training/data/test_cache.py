"""What the cache and a run are keyed on, preparing without TensorFlow, pruning, and reading in blocks."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from helpers import ROOT, edit, quick, train_command, write_fixed_night
from snooze.api import record_reader
from snooze.cohort.reading import NightFiles
from snooze.methods import wavelet_ann
from snooze_training.data import cache_upkeep
from snooze_training.data.cache import Preparer
from snooze_training.data.example import Example, write_example
from snooze_training.data.label_rows import LABEL_COLUMN_COUNT, LabelColumn
from snooze_training.data.records import RecordIdentifier
from snooze_training.data.sampling import BlockSampler
from snooze_training.registry import RECIPES, get_recipe

pytestmark = pytest.mark.usefixtures("untried")

WITHOUT_TENSORFLOW = """
import sys
sys.modules |= dict.fromkeys(["tensorflow", "keras", "sklearn"])
from snooze_training.cli import main
sys.exit(main(sys.argv[1:]))
"""


def cached_files(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.rglob("*.f16")}


@pytest.fixture
def readings(monkeypatch):
    read = []
    usual = NightFiles.read_labelled
    monkeypatch.setattr(NightFiles, "read_labelled", lambda self: read.append(self.name) or usual(self))
    return read


@pytest.mark.slow
def test_the_cache_follows_what_is_read_and_outlasts_a_release(tmp_path):
    for name in ("snooze", "training/snooze_training"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("*.tsv"))
    write_fixed_night(tmp_path / "data")

    def prepared(*methods):
        command = [
            sys.executable,
            "-c",
            WITHOUT_TENSORFLOW,
            "prepare",
            *methods,
            "--data",
            "data",
            "--preset",
            "paper",
        ]
        environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{tmp_path / 'training'}"}
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
        return cached_files(tmp_path)

    first = prepared(*RECIPES)
    # lstm-qda's paper preset also keeps a copy in which the scored samples are joined.
    assert len(first) == len(RECIPES) + 1
    (tmp_path / "snooze/version.py").write_text('__version__ = "9.9.9"')
    edit(tmp_path / "snooze/labels/rule.py", b"\nimport ", b"\nUNUSED = 1\nimport ")
    edit(tmp_path / "snooze/methods/wavelet_ann.py", b"\nimport ", b"\nUNUSED = 1\nimport ")
    assert prepared("wavelet-ann") == first
    edit(tmp_path / "snooze/labels/rule.py", b"401", b"801")
    assert len(prepared("wavelet-ann")) == len(first) + 1
    edit(
        tmp_path / "training/snooze_training/code_identity.py",
        b'"snooze.methods.wavelet_ann": 1',
        b'"snooze.methods.wavelet_ann": 2',
    )
    assert len(prepared("wavelet-ann")) == len(first) + 2


@pytest.mark.slow
def test_prepare_reads_each_night_once_and_fit_reads_none_again(cohort, tmp_path, readings):
    options = ["--data", cohort, "--preset", "quick", "--models", tmp_path / "models"]
    assert train_command("prepare", "wavelet-ann", "compact", "resnet-lstm", *options) == 0
    assert sorted(readings) == [f"sim900-000{n}" for n in (1, 2, 3)]
    prepared = cached_files(tmp_path)
    assert train_command(*quick("wavelet-ann", cohort, tmp_path, "--set", "steps=1")) == 0
    assert len(readings) == 3 and cached_files(tmp_path) == prepared and len(prepared) == 9


def test_jobs_that_run_at_once_prepare_a_night_once(record, tmp_path, readings):
    source = RecordIdentifier(tmp_path, record_reader())(record)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(Preparer(wavelet_ann.METHOD, {}, tmp_path, 0, 0, 0), [source] * 4))
    assert len(readings) == 2 and len(set(found)) == 1


def test_pruning_removes_what_is_stale_or_asked_for_and_never_what_is_in_use(cohort, tmp_path, capsys):
    work = ["--work", tmp_path]
    assert train_command("prepare", "wavelet-ann", "--data", cohort, "--preset", "quick", *work) == 0
    used, stale, fresh = sorted((tmp_path / "cache/wavelet-ann").glob("*.json"))
    edit(stale, b'wavelet_ann": 1', b'wavelet_ann": 0')
    capsys.readouterr()
    with cache_upkeep.claimed(tmp_path / "cache") as claim:
        claim.add([used.stem])
        assert train_command("cache", *work) == 0
        method, records, _, _, in_use, stale_count, _ = capsys.readouterr().out.splitlines()[1].split()
        assert (method, records, in_use, stale_count) == ("wavelet-ann", "3", "1", "1")
        for more, left in (([], [used, fresh]), (["--unused-for", 1], [used, fresh]), (["--all"], [used])):
            assert train_command("cache", "prune", *work, *more) == 0
            assert sorted(name.partition(".")[0] for name in cached_files(tmp_path)) == [
                one.stem for one in left
            ]
    assert train_command("cache", "prune", "--all", *work) == 0 and not cached_files(tmp_path)


@pytest.mark.slow
def test_a_running_fit_claims_its_cache(cohort, tmp_path, monkeypatch):
    recipe, kept = type(get_recipe("wavelet-ann")), []

    def sampler(self, *arguments, usual=recipe.sampler):
        kept.extend(cache_upkeep.prune(tmp_path / ".snooze-work/cache", [], 0)[1])
        return usual(self, *arguments)

    monkeypatch.setattr(recipe, "sampler", sampler)
    assert train_command(*quick("wavelet-ann", cohort, tmp_path, "--set", "steps=1")) == 0
    assert len({entry.files[0].name.partition(".")[0] for entry in kept}) == 3


def test_distance_cnn_reads_in_blocks_and_a_batch_still_depends_on_its_step_alone(tmp_path, monkeypatch):
    is_target, rows = np.arange(2000) % 90 < 7, np.zeros((2000, LABEL_COLUMN_COUNT))
    rows[:, LabelColumn.TARGET], rows[:, LabelColumn.NON_TARGET] = is_target, ~is_target
    write_example(tmp_path / "night", rows, np.arange(2000.0)[:, None])
    examples, recipe = [Example("night", tmp_path / "night", 2000, 1, (1,))], get_recipe("distance-cnn")
    sampler, resumed = (recipe.sampler(examples, recipe.presets["paper"]) for _ in range(2))
    singly = recipe.sampler(examples, replace(recipe.presets["paper"], block_steps=0))
    reads, usual = [], Example.inputs
    monkeypatch.setattr(Example, "inputs", lambda *arguments: reads.append(1) or usual(*arguments))
    assert isinstance(sampler, BlockSampler)
    batches, in_blocks = [sampler.batch((0, 1), step) for step in range(40)], len(reads)
    singly(np.random.default_rng(0))
    assert 40 * (len(reads) - in_blocks) >= 10 * in_blocks
    inputs, targets = batches[-1]
    np.testing.assert_array_equal(is_target[inputs.astype(int)], targets)
    assert targets.mean() == 0.5 and len(np.unique(inputs // 32)) > 40
    np.testing.assert_array_equal(resumed.batch((0, 1), 39)[0], inputs)
