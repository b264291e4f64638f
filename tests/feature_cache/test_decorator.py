"""snooze.cached."""

import copy
import functools
import importlib
import os
import pickle
import shutil
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import snooze
from helpers import ROOT
from snooze.common.tasks import Labels
from snooze.records.recording import Recording, Signal


def night(seed=0, name="night", label=None):
    samples = np.random.default_rng(seed).integers(-99, 99, 2000).astype(np.int16)
    labels = None if label is None else Labels(np.full(2000, label, np.int8))
    return Recording(name, {"ABD": Signal(samples)}, 2000, labels=labels)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SNOOZE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def counted(function):
    """Cache a function, and list the calls that really ran."""
    calls = []

    @snooze.cached
    def counting(recording, window=1, **more):
        calls.append(window)
        return function(recording)

    return counting, calls


def test_a_result_is_computed_once_for_each_night_and_each_set_of_arguments():
    features, calls = counted(lambda recording: recording.signals["ABD"].values())
    first = features(night())
    first += 1
    for again in (features(night(), 1), features(window=1, recording=night(name="copy"))):
        assert np.array_equal(again, first - 1) and again.flags.writeable
    assert calls == [1]
    features(night(), 1.0)
    features(night(), True)
    features(night(), bands=[1, 2])
    features(night(), bands=[2, 1])
    assert len(calls) == 5
    changed = night()
    changed.signals["ABD"].stored[1234] += 1
    assert features(changed)[1234] == first[1234]
    rescaled = replace(night(), signals={"ABD": replace(night().signals["ABD"], scale=2.0)})
    assert np.array_equal(features(rescaled), 2 * (first - 1))


def test_features_from_training_serve_the_same_night_without_its_labels():
    features, calls = counted(lambda recording: (recording.name, recording.without_labels().duration_seconds))
    assert features(night(label=1)) == features(night()) == features(night(label=0))
    assert len(calls) == 1
    assert features(night(name="other"))[0] == "other"


@pytest.mark.parametrize(
    "labels_of",
    [
        lambda recording: recording.labels,
        lambda recording: vars(recording)["labels"],
        lambda recording: replace(recording, name="x").labels,
        lambda recording: copy.copy(recording).labels,
        lambda recording: pickle.loads(pickle.dumps(recording)).labels,
        snooze.cached(lambda recording: recording.labels),
    ],
)
def test_labels_never_reach_a_night_that_has_other_labels_or_none(labels_of):
    labels, calls = counted(labels_of)
    for _ in range(2):
        assert labels(night(label=1)).arousals[0] == 1
        assert labels(night()) is None
        assert labels(night(label=0)).arousals[0] == 0
    assert len(calls) == 3


def test_a_result_that_holds_the_night_does_not_pass_its_labels_on():
    same, _ = counted(lambda recording: recording)
    same(night(label=1))
    assert same(night()).labels is None
    assert type(same(night(label=1))) is Recording


PROJECT = {
    "features.py": '''
        import functools, json, logging, re, threading
        from pathlib import Path
        import numpy as np
        import snooze
        import helping
        from helping import Band, Kind, scaled

        CALLS = []
        SHIFT = np.array([10])
        LOG, LOCK, PATTERN = logging.getLogger("x"), threading.Lock(), re.compile("a{11}")
        RATE = 0.01

        @functools.cache
        def configuration():
            return json.loads(Path(__file__).with_name("settings.json").read_text())

        @snooze.cached
        def features(recording, offset=12):
            """Its docstring."""
            from late import LATE
            CALLS.append(recording.name)
            with LOCK:
                LOG.debug("computing")
            parts = [helping.gain() for _ in range(1)] + [scaled(1), Band().width, Kind.A.value, LATE]
            return [*parts, int(SHIFT[0]), offset, PATTERN.pattern, configuration(), dict(low=13)]
        ''',
    "helping.py": """
        import dataclasses, enum, functools

        GAINS = {"belt": 14}

        def gain():
            return GAINS["belt"]

        def unused():
            return 99

        scaled = functools.partial(lambda by, x: by * x, 15)

        @dataclasses.dataclass
        class Band:
            high: int = 16

            @property
            def width(self):
                return self.high - 17

        class Kind(enum.Enum):
            A = 18
        """,
    "late.py": "LATE = 19",
    "settings.json": "20",
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Gives a function that makes an edit, imports the project afresh and computes two nights."""
    folder = tmp_path / "my-packages"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(old="", new=""):
        for name, text in PROJECT.items():
            (folder / name).write_text(textwrap.dedent(text).replace(old, new))
        importlib.invalidate_caches()
        try:
            module = importlib.import_module("features")
            return [module.features(night(seed)) for seed in (0, 1)], len(module.CALLS)
        finally:
            for name in ("features", "helping", "late"):
                sys.modules.pop(name, None)

    run.folder = folder
    return run


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new"), [*((str(n), str(n + 50)) for n in range(10, 21)), ("low=", "high=")])
def test_a_change_to_any_helper_constant_or_file_computes_afresh(project, old, new):
    before, _ = project()
    after, call_count = project(old, new)
    assert call_count == 2 and after[0] != before[0] and after[1] != before[1]


@pytest.mark.parametrize(
    ("old", "new"),
    [("99", "98"), ("0.01", "0.02"), ('"""Its docstring."""', "# A comment."), ("CALLS = ", "\n\nCALLS = ")],
)
def test_a_change_to_what_the_function_does_not_use_costs_nothing(project, old, new):
    before, _ = project()
    assert project(old, new) == (before, 0)


def test_a_constant_that_is_changed_while_the_program_runs_is_noticed():
    settings = SimpleNamespace(gain=1)
    features, calls = counted(lambda recording: settings.gain)
    assert [features(night()), features(night())] == [1, 1]
    settings.gain = 2
    assert [features(night()), features(night())] == [2, 2]
    assert len(calls) == 2


@pytest.mark.parametrize("limit", [None, 8])
@pytest.mark.parametrize("first_reader", ["the program", "another cached function"])
def test_a_file_counts_though_a_helper_read_it_earlier_and_remembers(tmp_path, limit, first_reader):
    file = tmp_path / "power.txt"

    def run_with(text):
        file.write_text(text)
        configuration = functools.lru_cache(limit)(lambda: {"power": file.read_text()})
        features, calls = counted(lambda recording: configuration()["power"])
        if first_reader == "the program":
            configuration()
        else:
            snooze.cached(lambda recording: configuration())(night())
        return [features(night(seed)) for seed in (0, 1)], len(calls)

    assert [run_with(text) for text in "141"] == [(["1", "1"], 2), (["4", "4"], 2), (["1", "1"], 0)]


def test_a_file_that_is_added_to_a_listed_folder_counts(tmp_path):
    folder = tmp_path / "templates"
    folder.mkdir()
    features, calls = counted(lambda recording: len(list(folder.glob("*.npy"))))
    assert [features(night()), features(night())] == [0, 0]
    (folder / "first.npy").touch()
    assert (features(night()), len(calls)) == (1, 2)


def test_what_one_cached_function_sets_is_a_change_to_another():
    settings = {}
    inner = snooze.cached(lambda recording: settings["gain"])

    @snooze.cached
    def outer(recording, gain):
        settings["gain"] = gain
        return inner(recording)

    assert [outer(night(seed), gain) for seed in (0, 1) for gain in (1, 2)] == [1, 2, 1, 2]


def test_a_function_depends_on_the_files_of_a_cached_function_that_it_calls(tmp_path):
    file = tmp_path / "gain.txt"
    inner = snooze.cached(lambda recording: file.read_text())
    outer, calls = counted(inner)
    for text in ("1", "2"):
        file.write_text(text)
        assert [inner(night()), outer(night()), outer(night())] == [text] * 3
    assert len(calls) == 2


@pytest.mark.parametrize("damage", [lambda data: data[:-99], lambda data: data.replace(b"abc", b"abd")])
def test_a_damaged_result_is_computed_again(cache, damage):
    features, calls = counted(lambda recording: "abc")
    features(night())
    (file,) = cache.rglob("*.zip")
    file.write_bytes(damage(file.read_bytes()))
    assert [features(night()), features(night())] == ["abc", "abc"]
    assert len(calls) == 2


def test_a_folder_that_cannot_be_written_costs_one_warning(cache):
    cache.write_text("a file")
    features, _ = counted(lambda recording: 7)
    with pytest.warns(snooze.SnoozeWarning, match="Not a directory.*SNOOZE_CACHE") as warned:
        assert [features(night()), features(night(1))] == [7, 7]
    assert len(warned) == 1


def test_the_cache_leaves_room_on_its_disk(cache, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**8))
    with pytest.warns(snooze.SnoozeWarning, match="nearly full"):
        assert counted(lambda recording: 7)[0](night()) == 7
    assert list(cache.rglob("*.zip")) == []


def test_what_cannot_be_kept_is_computed_with_a_warning_that_says_why():
    with pytest.warns(snooze.SnoozeWarning, match=r"its argument values \(generator\)"):
        assert snooze.cached(lambda recording, values: sum(values))(night(), (n for n in (1, 2))) == 3
    with pytest.warns(snooze.SnoozeWarning, match="its result cannot be kept"):
        assert list(snooze.cached(lambda recording: (n for n in (1, 2)))(night())) == [1, 2]
    with pytest.warns(snooze.SnoozeWarning, match="changes one of its arguments"):
        snooze.cached(lambda recording, random: random.normal())(night(), np.random.default_rng(0))


def test_switched_off_it_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("SNOOZE_CACHE", "off")
    monkeypatch.chdir(tmp_path)
    features, calls = counted(lambda recording: 7)
    assert [features(night()), features(night())] == [7, 7]
    assert len(calls) == 2 and list(tmp_path.iterdir()) == []


JOB = """
import os, signal, sys, time
import numpy as np
import snooze
from snooze.records.recording import Recording, Signal

NAMES = {"a", "b", "c", "d"}

@snooze.cached
def features(recording):
    with open("calls", "a") as log:
        log.write("x")
    time.sleep(0.5)
    return sorted(NAMES)

if sys.argv[1:]:
    os.replace = os.rename = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
print(*features(Recording("night", {"ABD": Signal(np.arange(9))}, 9)))
"""


@pytest.mark.slow
def test_after_a_kill_parallel_jobs_compute_a_result_once_between_them(tmp_path, cache):
    def start(*arguments):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-c", JOB, *arguments]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)

    assert start("killed as it writes").communicate()[0] == ""
    assert len(list(cache.rglob("*.partial"))) == 1
    jobs = [start() for _ in range(3)]
    assert [job.communicate()[0] for job in jobs] == ["a b c d\n"] * 3
    assert (tmp_path / "calls").read_text() == "xx"
    assert [file.suffix for file in cache.rglob("*") if file.is_file()] == [".zip"]


def test_a_file_that_a_pools_thread_opens_counts(tmp_path):
    path = tmp_path / "level.txt"

    @snooze.cached
    def features(recording, name):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(Path(name).read_text).result()

    for text in ("1", "2"):
        path.write_text(text)
        assert features(night(), str(path)) == text
