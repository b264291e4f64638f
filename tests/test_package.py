"""The wheel, the public API and the documentation's examples."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import warnings
import zipfile
from importlib import metadata

import pytest

import snooze
from helpers import ROOT, snooze_command
from snooze.submission.requirements import pinned_requirements

# CI sets this, since only an install from the package index shows that the dependencies are all declared.
INSTALLS_FOR_REAL = bool(os.environ.get("SNOOZE_TEST_INSTALL"))


def code_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.slow
def test_from_the_wheel_a_newcomers_method_becomes_a_verified_entry(cohort, record, tmp_path):
    def run(*command):
        finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr + finished.stdout
        return finished.stdout

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
    (wheel,) = tmp_path.glob("dist/*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert tops == {"snooze", "snooze_training", f"snooze-{snooze.__version__}.dist-info"}
    run(sys.executable, "-m", "venv", "--without-pip", "elsewhere")
    (packages,) = tmp_path.glob("elsewhere/lib/*/site-packages")
    install = [sys.executable, "-m", "pip", "--python", "elsewhere", "install", "--no-compile"]
    if INSTALLS_FOR_REAL:
        run(*install, wheel, "scikit-learn")
    else:
        link_installed(
            packages, [*pinned_requirements(), "scikit-learn", "joblib", "narwhals", "cloudpickle"]
        )
        run(*install, "--no-index", wheel)

    run("elsewhere/bin/snooze", "predict", record, "-o", "installed", "--report")
    run("elsewhere/bin/snooze", "pack", "-o", "installed/entry.zip")
    assert snooze_command("predict", record, "-o", tmp_path) == 0
    assert (tmp_path / "installed" / f"{record.name}.vec").read_bytes() == (
        tmp_path / f"{record.name}.vec"
    ).read_bytes()
    assert snooze_command("pack", "-o", tmp_path / "entry.zip") == 0
    # A real install may have later dependencies, which the entry pins.
    if not INSTALLS_FOR_REAL:
        assert (tmp_path / "installed" / "entry.zip").read_bytes() == (tmp_path / "entry.zip").read_bytes()
    options = ["--data", cohort, "--models", "m"]
    refused = subprocess.run(
        ["elsewhere/bin/snooze-train", "fit", "wavelet-ann", *options], cwd=tmp_path, capture_output=True
    )
    assert b"run ./setup.sh --train" in refused.stderr

    shutil.copy(ROOT / "examples" / "trees.py", tmp_path)
    run("elsewhere/bin/snooze-train", "fit", "trees.py", *options)
    method = ["--method", "m/trees+compact"]
    run("elsewhere/bin/snooze", "predict", record, *method, "-o", "answers")
    # That environment has no pip of its own, which fetches an entry's wheels.
    link_installed(packages, ["pip"])
    run("elsewhere/bin/snooze", "pack", *method, "--vec", "answers", "--offline", "-o", "trees.zip")
    assert "scikit-learn==" in zipfile.ZipFile(tmp_path / "trees.zip").read("requirements.txt").decode()
    shutil.rmtree(tmp_path / "m")
    (tmp_path / "trees.py").unlink()
    said = run("elsewhere/bin/snooze", "verify", "trees.zip", record.parent)
    assert said.endswith("MB  ok: matches the zip's .vec\nverdict: PASS\n")


def link_installed(packages, requirements):
    """Link to these packages and to nothing else, which needs no network."""
    for installed in filter(
        None, (next(metadata.distributions(name=one.partition("==")[0]), None) for one in requirements)
    ):
        for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (packages / name).exists():
                (packages / name).symlink_to(installed.locate_file(name))


def modules_after(statement, folder):
    """Run a statement in a new process, and list the modules that it imported."""
    script = f"import sys\ntry:\n    {statement}\nfinally:\n    print(*sys.modules)"
    finished = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    return finished, finished.stdout.splitlines()[-1].split()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["fit", "compact", "--data", ".", "--models", "m", "--preset", "nonsense"], "nonsense"),
        (["cross-validate", "compact", "--data", ".", "--folds", "1"], "'1' is not a whole number from 2"),
        (["reproduce", "--data", "."], "give the folder for the models"),
    ],
)
def test_the_training_command_reads_its_arguments_before_it_loads_tensorflow(tmp_path, arguments, said):
    statement = f"from snooze_training.cli import main; sys.exit(main({arguments}))"
    finished, modules = modules_after(statement, tmp_path)
    assert finished.returncode == 2 and said in finished.stderr
    assert not {"tensorflow", "keras"} & set(modules)


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement",
    [
        "sys.exit(run_script('run_classifier.py', 'entry', [R]))",
        "sys.exit(main(['predict', R, '--probabilities', 'npz']) or main(['predict', R]))",
        "sys.exit(main(['evaluate', R, '--json', 'a.json', '--report', 'a.html', '--table', 'a.csv']))",
        "import snooze; snooze.load_model().predict(snooze.labelled_nights(R)[0])",
    ],
)
def test_challenge_records_never_enter_the_labs_wing(record, tmp_path, statement):
    opening = f"from snooze.cli.main import main, run_script; R = {str(record)!r}"
    finished, modules = modules_after(f"{opening}; {statement}", tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert "snooze.records.recording" in modules
    assert [name for name in modules if f"{name}.".startswith("snooze.lab.")] == []


def test_each_test_file_is_named_for_a_module_or_for_its_folder():
    strays = []
    for test in (ROOT / "tests").glob("*/**/test_*.py"):
        top, *below = test.parent.relative_to(ROOT / "tests").parts
        tops = {"training": ROOT / "training/snooze_training", "examples": ROOT / "examples"}
        folder = tops.get(top, ROOT / "snooze" / top).joinpath(*below)
        name = test.stem.removeprefix("test_")
        if not (name == folder.name or (folder / name).is_dir() or (folder / f"{name}.py").is_file()):
            strays.append(test)
    assert strays == []


def test_the_public_names():
    assert set(snooze.__all__) == {
        *(
            "cached",
            "read_record",
            "labelled_nights",
            "load_model",
            "Model",
            "Recording",
            "Night",
            "Event",
            "Challenge2018Score",
        ),
        *("SnoozeError", "SnoozeWarning", "__version__"),
    }
    assert all(getattr(snooze, name) for name in snooze.__all__)


def test_every_public_name_documents_its_parameters():
    public = [getattr(snooze, name) for name in snooze.__all__ if name != "__version__"]
    members = [
        getattr(kind, name)
        for kind in filter(inspect.isclass, public)
        for name in vars(kind)
        if name[0] != "_"
    ]
    for one in [*public, *(member for member in members if callable(member) or isinstance(member, property))]:
        assert one.__doc__, one
        if inspect.isroutine(one):
            assert [
                name for name in inspect.signature(one).parameters if name not in f"self {one.__doc__}"
            ] == [], one


@pytest.mark.slow
def test_the_python_examples_run_and_print_the_score_of_evaluate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert snooze_command("simulate", "-o", "example", "--lab", "--hours", 0.5) == 0
    capsys.readouterr()
    code = "\n".join(code_blocks("python.md"))
    with warnings.catch_warnings(action="ignore", category=snooze.SnoozeWarning):
        exec(code, found := {})
    assert len(found["raw"].annotations) == len(found["night"].select()) > 0
    printed = float(capsys.readouterr().out.split()[0])
    assert snooze_command("evaluate", "example") == 0
    assert f"{printed:.6f}" in capsys.readouterr().out


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert len(links) > 10
    assert [link for page, link in links if not (page.parent / link).exists()] == []
