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

import snooze
from helpers import ROOT, edit, snooze_command
from snooze.submission.pack import pinned_requirements


def code_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_wheel_gives_the_command_and_the_weights_outside_the_checkout(record, tmp_path):
    def run(*command):
        finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
    (wheel,) = tmp_path.glob("dist/*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert tops == {"snooze", "snooze_training", f"snooze-{snooze.__version__}.dist-info"}
    run(sys.executable, "-m", "venv", "--without-pip", "elsewhere")
    # It gets links to the declared dependencies and to nothing else, which is quicker than installing them
    # again.
    (packages,) = tmp_path.glob("elsewhere/lib/*/site-packages")
    for requirement in pinned_requirements():
        installed = metadata.distribution(requirement.partition("==")[0])
        for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (packages / name).exists():
                (packages / name).symlink_to(installed.locate_file(name))
    run(sys.executable, "-m", "pip", "--python", "elsewhere", "install", "--no-index", wheel)

    run("elsewhere/bin/snooze", "predict", record, "-o", "installed", "--report")
    run("elsewhere/bin/snooze", "pack", "-o", "installed/entry.zip")
    assert snooze_command("predict", record, "-o", tmp_path) == 0
    assert snooze_command("pack", "-o", tmp_path / "entry.zip") == 0
    for name in (f"{record.name}.vec", "entry.zip"):
        assert (tmp_path / "installed" / name).read_bytes() == (tmp_path / name).read_bytes()
    options = ["wavelet-ann", "--data", record.parent, "--models", "m"]
    refused = subprocess.run(
        ["elsewhere/bin/snooze-train", "fit", *options], cwd=tmp_path, capture_output=True
    )
    assert b"run ./setup.sh --train" in refused.stderr


def test_the_training_command_reads_its_arguments_before_it_loads_tensorflow():
    script = "import sys, snooze_training.cli; sys.exit(bool({'tensorflow', 'keras'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_public_names():
    assert set(snooze.__all__) == {
        *("read_record", "load_model", "Model", "Recording", "Night", "Event", "Challenge2018Score"),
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


def test_the_add_your_own_method_example_trains_fine_tunes_and_predicts(cohort, tmp_path):
    for name in ("snooze", "training/snooze_training"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for block in code_blocks("add-a-method.md"):
        heading, _, code = block.partition("\n")
        path = tmp_path / heading.split()[1]
        if path.exists():
            edit(path, b" = {\n", f" = {{\n{code}".encode())
        else:
            path.write_text(code)
    script = f"""
from snooze.cli.main import main
from snooze_training.cli import main as train
assert train(["fit", "belts", "--data", {str(cohort)!r}, "--models", "mine", "--preset", "quick"]) == 0
tune = ["--init", "belts", "--name", "lab", "--set", "steps=5"]
assert train(["fit", "belts", "--data", {str(cohort)!r}, "--models", "mine", *tune]) == 0
assert main(["evaluate", {str(cohort)!r}, "--method", "belts", "--models", "mine"]) == 0
"""
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{tmp_path / 'training'}"}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    name, _, _, _, _, auroc, *_ = output.splitlines()[-1].split()
    assert name == "belts" and float(auroc) > 0.6


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert len(links) > 10
    assert [link for page, link in links if not (page.parent / link).exists()] == []
