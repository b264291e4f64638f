"""A model holds all that it needs, and nothing else."""

import pickle
import shutil
import zipfile

import numpy as np
import pytest

import snooze
from helpers import arousal, snooze_command
from own_projects import constant, files_in, fit, level_of, write_files
from snooze.inference.card import read_card

pytestmark = pytest.mark.slow
# It opens a file as a compiled library does, unseen by Python.
COMPILED = """
import ctypes, os
def unseen(path):
    handle = ctypes.CDLL(None).open(os.fsencode(path), 0)
    if handle < 0:
        raise RuntimeError(f"Load model from {path} failed")
    return float(os.read(handle, 99))
"""


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_takes_the_modules_and_files_that_are_used_wherever_they_lie(night, tmp_path, monkeypatch, capsys):
    opening = """
        import json, pathlib
        import editable.sums
        from parts import reading
        a, b = "data", {"data": "patient_list.csv"}
        name = f"{a}_{b}"
        shared = pathlib.Path(__file__).parents[1] / "shared" / "level.json"
    """
    folds = '*(reading.number(folder / f"fold{n}.pt") for n in (1, 2))'
    level = f"editable.sums.total([{folds}, json.loads(shared.read_text())])"
    files = {
        "p/mine.py": constant(level, opening),
        "p/parts/reading.py": "number = lambda path: float(path.read_text())",
        "p/fold1.pt": "0.1",
        "p/fold2.pt": "0.2",
        "shared/level.json": "0.4",
        **dict.fromkeys(["p/unused.py", "p/fold3.pt", "p/patient_list.csv", "p/.api_key", "p/data/a"], ""),
    }
    write_files(tmp_path / "work", files)
    write_files(tmp_path / "my-packages", {"editable/__init__.py": "", "editable/sums.py": "total = sum"})
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "my-packages"))
    assert fit("work/p/mine.py") == 0
    assert "p/fold1.pt (3 B)" in capsys.readouterr().err
    assert files_in("m/mine") == {
        *("p/mine.py", "p/parts/reading.py", "p/fold1.pt", "p/fold2.pt", "shared/level.json"),
        *("snooze-packages/editable/__init__.py", "snooze-packages/editable/sums.py"),
    }
    assert read_card(tmp_path / "m/mine").requirements == []
    shutil.rmtree("work")
    shutil.rmtree("my-packages")
    assert level_of("m/mine", night) == 0.7


@pytest.mark.parametrize(
    "level",
    [
        'sum(unseen(folder / f"fold {n}.txt") for n in (1, 2))',
        'sum(unseen(path) for path in sorted(folder.glob("fold*.txt")))',
    ],
)
def test_what_a_compiled_library_opens_is_found_by_trial(night, tmp_path, level):
    files = {"mine.py": constant(level, COMPILED), "fold 1.txt": "0.1", "fold 2.txt": "0.2", "notes.txt": "1"}
    write_files(tmp_path, files)
    assert fit("mine.py") == 0
    assert files_in("m/mine") == set(files) - {"notes.txt"}
    assert level_of("m/mine", night) == 0.3


def test_weights_keep_their_paths_and_run_bits_into_an_entry(night, tmp_path):
    level = (
        'float(subprocess.check_output([folder / "fold1/best"])) + float((folder / "fold2/best").read_text())'
    )
    files = {
        "mine.py": constant(level, "import subprocess"),
        "fold1/best": "#!/bin/sh\necho 0.1",
        "fold2/best": "0.2",
    }
    write_files(tmp_path, files | {".api_key": ""})
    (tmp_path / "fold1/best").chmod(0o755)
    for weights in (["fold1/best", "fold2/best"], ["."]):
        assert fit("mine.py", "--weights", *weights) == 0
        assert files_in("m/mine") == set(files)
    assert level_of("m/mine", night) == 0.3
    assert snooze_command("pack", "--method", "m/mine") == 0
    modes = [
        zipfile.ZipFile("entry.zip").getinfo(f"models/mine/fold{n}/best").external_attr >> 16 for n in (1, 2)
    ]
    assert [mode & 0o777 for mode in modes] == [0o755, 0o644]
    assert fit("mine.py", "--weights", "m/mine") != 0, "it would replace what it reads"


def test_a_lone_weights_file_is_still_found_by_its_name_with_the_classes_of_a_script(night, tmp_path):
    opening = "import pickle\nclass Scaler:\n    level = 0.3"
    write_files(
        tmp_path, {"mine.py": constant('pickle.loads((folder / "w.pickle").read_bytes()).level', opening)}
    )
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/w.pickle").write_bytes(pickle.GLOBAL + b"__main__\nScaler\n.")
    assert fit("mine.py", "--weights", "runs/w.pickle") == 0
    assert level_of("m/mine", night) == 0.3


def test_a_file_that_is_read_from_the_project_is_named_or_included(night, tmp_path, capsys):
    silent = 'float(open("conf/level").read()) if os.path.exists("conf/level") else 0'
    write_files(tmp_path, {"src/mine.py": constant(silent, "import os"), "conf/level": "0.3", "w": ""})
    assert fit("src/mine.py", "--weights", "w") == 1
    assert "reads conf/level from the project; add each with --include" in capsys.readouterr().err
    assert fit("src/mine.py", "--weights", "w", "--include", "conf") == 0
    shutil.rmtree("conf")
    assert level_of("m/mine", night) == 0.3


def test_an_absolute_path_into_the_project_is_refused(tmp_path, capsys):
    write_files(
        tmp_path, {"mine.py": constant(f"float(open({str(tmp_path / 'level')!r}).read())"), "level": "0.3"}
    )
    assert fit("mine.py") == 1
    assert "wherever it lies" in capsys.readouterr().err and not files_in("m")


def test_a_file_named_like_its_package_gets_that_package_and_its_pin(tmp_path):
    write_files(tmp_path, {"joblib.py": constant("0.5 * callable(joblib.dump)", "import joblib")})
    assert fit("joblib.py") == 0
    assert any(pin.startswith("joblib==") for pin in read_card(tmp_path / "m/joblib").requirements)


def test_a_model_that_it_loads_by_name_goes_with_it(night, compact, tmp_path, monkeypatch):
    source = "import snooze\ndef load(folder):\n    return snooze.load_model('compact').predict"
    write_files(tmp_path, {"mine.py": source})
    assert fit("mine.py") == 0
    assert "snooze-models/compact/card.json" in read_card(tmp_path / "m/mine").files
    monkeypatch.setenv("SNOOZE_MODELS", "m")
    monkeypatch.setenv("SNOOZE_METHOD", "mine")
    assert np.allclose(arousal(snooze.load_model(), night), arousal(compact, night), atol=1e-6)


def test_a_hidden_file_is_taken_only_if_it_is_named(tmp_path, capsys):
    opening = "import pathlib\nKEY = pathlib.Path('.key')\nTOKEN = KEY.exists() and KEY.read_text()"
    write_files(tmp_path, {"mine.py": constant(0.5, opening), ".key": "0.3", "patients.csv": ""})
    assert fit("mine.py") == 0 and files_in("m/mine") == {"mine.py"}
    assert fit("mine.py", "--include", ".") == 0 and files_in("m/mine") == {"mine.py", "patients.csv"}
    assert "was not seen to open patients.csv," in capsys.readouterr().err
    write_files(tmp_path, {"mine.py": constant("float(TOKEN)", opening)})
    assert fit("mine.py") == 1 and "reads .key from the project" in capsys.readouterr().err
