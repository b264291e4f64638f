"""No lost and no stale work, for a user's own `train`."""

import json
import shlex
from pathlib import Path

import pytest

from helpers import snooze_command, train_command, write_fixed_night
from own_projects import constant, fit, level_of, write_files
from snooze.inference.card import read_card

pytestmark = pytest.mark.slow
# It notes each call with what it finds in its folder, and dies if it is told to.
TRAIN = """
import contextlib, os, pickle
from pathlib import Path

class Level:
    def __init__(self, value):
        self.value = value

SEEN = []

def train(training, validation, folder, seed, *, scale=1.0):
    import helper
    assert not SEEN, "the process has trained before"
    SEEN.append(seed)
    with contextlib.suppress(FileNotFoundError):
        open("optional.txt").close()
    value = scale * helper.SCALE * float(Path("level.txt").read_text())
    with open("calls", "a") as calls:
        calls.write(f"{len(list(folder.iterdir()))}")
    (folder / "level").write_bytes(pickle.dumps(Level(value)))
    if Path("calls").stat().st_size in eval(os.environ.get("DIES_AT", "()")):
        os.kill(os.getpid(), 9)
"""
LEVEL = 'pickle.loads((folder / "level").read_bytes()).value'


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(tmp_path, {"mine.py": constant(LEVEL, TRAIN), "helper.py": "SCALE = 1", "level.txt": "0.25"})


def calls():
    return Path("calls").read_text()


def test_a_killed_run_gets_its_folder_again_unless_something_has_changed(cohort, night, monkeypatch, capsys):
    monkeypatch.setenv("DIES_AT", "range(5)")
    assert fit("mine.py", "--data", cohort) == 1
    assert "train() of mine.py failed: its process was killed" in capsys.readouterr().err
    fit("mine.py", "--data", cohort, "--set", "scale=2")
    for name, text in (("helper.py", "SCALE = 2"), ("level.txt", "0.35")):
        Path(name).write_text(text)
        fit("mine.py", "--data", cohort)
        assert f"a new run, since {name} changed" in capsys.readouterr().err
    assert fit("mine.py", "--data", cohort) == 0
    assert calls() == "00001"
    assert level_of("m/mine", night) == 0.7


def test_the_advised_command_saves_a_training_whose_proof_failed(cohort, night, capsys):
    Path("mine.py").write_text(constant("1 / 0", TRAIN))
    assert fit("mine.py", "--data", cohort, "--restart") == 1
    Path("mine.py").write_text(constant(f'{LEVEL} + float(open("more.txt").read())', TRAIN))
    Path("more.txt").write_text("0.5")
    for status in (1, 0):
        assert train_command(*shlex.split(capsys.readouterr().err.splitlines()[-1])[1:]) == status
    card = read_card(Path("m/mine"))
    assert (calls(), len(card.training_records), card.scores[0]["records"]) == ("0", 3, 1)
    assert level_of("m/mine", night) == 0.75


def test_a_module_that_is_edited_during_training_goes_into_the_model_as_it_was(cohort, night, capsys):
    editing = TRAIN + '    os.system("echo SCALE = 3 > helper.py")\n'
    Path("mine.py").write_text(constant(f"{LEVEL} * helper.SCALE", f"import helper\n{editing}"))
    assert fit("mine.py", "--data", cohort) == 0
    assert "helper.py has been edited" in capsys.readouterr().err
    assert level_of("m/mine", night) == 0.25


def test_cross_validation_keeps_its_folds_until_a_file_that_they_read_changes(cohort, monkeypatch, capsys):
    command = ["cross-validate", "mine.py", "--data", cohort, "--folds", 2, "--models", "folds"]
    monkeypatch.setenv("DIES_AT", "[2]")
    assert train_command(*command) == 1
    assert train_command(*command) == 0
    said = capsys.readouterr().err
    assert calls() == "001" and "fold 1: already scored" in said and "only other processes" in said
    assert len(list(Path("folds/mine-out-of-fold").glob("*.npz"))) == 3
    Path("optional.txt").write_text("")
    assert train_command(*command, "--fold", 2) == 0
    assert not Path("folds/mine-out-of-fold").exists()
    assert calls() == "0010" and "1 of 2 folds are done" in capsys.readouterr().err


def test_out_of_fold_answers_go_with_their_nights_and_not_with_namesakes(tmp_path, capsys):
    for place, first in (("ours", 7919), ("theirs", 101)):
        for number in range(4):
            write_fixed_night(tmp_path / place, f"night{number}", first + 2 * number)
    assert train_command("cross-validate", "mine.py", "--data", "ours", "--folds", 2, "--models", "cv") == 0
    Path("ours").rename("moved")
    assert snooze_command("evaluate", "moved", "--method", "vec:cv/mine-out-of-fold") == 0
    assert snooze_command("evaluate", "theirs", "--method", "vec:cv/mine-out-of-fold") == 1
    assert "another recording of that name" in capsys.readouterr().err


def test_another_methods_folds_are_not_replaced_unannounced(cohort, capsys):
    Path("other.py").write_text(Path("mine.py").read_text())
    for method in ("mine.py", "other.py"):
        assert train_command("cross-validate", method, "--data", cohort, "--folds", 2, "--models", "cv") == 0
        before_training = capsys.readouterr().err.partition("fold 1")[0]
        assert ("another method's cross-validation" in before_training) == (method == "other.py")


def test_a_hidden_file_that_is_included_is_warned_of(cohort, capsys):
    Path(".api_key").write_text("secret")
    assert fit("mine.py", "--data", cohort, "--include", ".api_key") == 0
    warned = [line for line in capsys.readouterr().err.splitlines() if "hidden file" in line]
    assert len(warned) == 1 and warned[0].startswith("warning: .api_key")


def test_the_log_gives_each_folds_held_out_score(cohort, capsys):
    assert train_command("cross-validate", "mine.py", "--data", cohort, "--folds", 3, "--models", "cv") == 0
    (night,) = json.loads(Path("cv/fold1.scores.json").read_text())["records"]["held out"]
    capsys.readouterr()
    assert snooze_command("models", "--models", "cv") == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("fold1")]
    assert f"{night['arousal']['auprc']:.3f}" in row and "the fold's held-out nights" in row
    assert snooze_command("models", "fold1", "--models", "cv") == 0
    assert "the fold's held-out nights" in capsys.readouterr().out


def test_a_sweep_scores_no_test_night_and_the_folder_is_its_log(cohort, tmp_path, capsys):
    options = ["--data", cohort, "--sweep", "scale=1,2", "--set", "test_share=0.3", "--seed", 7]
    assert fit("mine.py", *options) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [row[:2] for row in rows] == [["model", "scale"], ["m/mine-scale-1", "1"], ["m/mine-scale-2", "2"]]
    card = read_card(tmp_path / "m/mine-scale-2")
    (score,) = card.scores
    assert card.settings == {"scale": 2.0} and score["data"].startswith("validation")
    assert snooze_command("models", "--models", "m") == 0
    row = " ".join(capsys.readouterr().out.splitlines()[-1].split())
    assert f"{score['auprc']:.3f} 1 scale=2.0 7 {card.made_with['date'][:10]}" in row
