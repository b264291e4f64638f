"""A method in one file, from training to packing, and the faults that its author must be able to read."""

import json
import shlex
import shutil
import sys

import numpy as np
import pytest

import snooze
from helpers import ROOT, arousal, quick, snooze_command, train_command, with_signals, write_fixed_night
from snooze.inference.card import read_card

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "examples"
SIMPLE = """
import numpy as np

def train(training, validation, folder, seed):
    (folder / "level.txt").write_text(str(len(training) / 10))

def load(folder):
    level = float((folder / "level.txt").read_text())
    def predict(recording):
        assert recording.labels is None
        return {result}
    return predict
"""
LEVEL = "np.full(recording.sample_count, level + ('ABD' in recording.signals) / 2)"


@pytest.fixture
def fit(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*options, result=LEVEL):
        (tmp_path / "mine.py").write_text(SIMPLE.format(result=result))
        return train_command("fit", "mine.py", "--data", cohort, "--models", "m", *options)

    return run


def auroc_of(model, cohort, tmp_path):
    assert snooze_command("evaluate", cohort, "--method", model, "--json", tmp_path / "scores.json") == 0
    return json.loads((tmp_path / "scores.json").read_text())["methods"][0]["auroc"]


def test_it_is_an_ordinary_model_once_its_file_is_gone(fit, night, cohort, compact, tmp_path, capsys):
    assert fit() == 0
    (tmp_path / "mine.py").unlink()
    assert np.allclose(arousal(snooze.load_model("m/mine"), night), 0.7)
    averaged = arousal(snooze.load_model("m/mine+compact"), night)
    assert np.allclose(averaged, (0.7 + arousal(compact, night)) / 2, atol=1e-6)
    assert snooze_command("predict", cohort, "--method", "m/mine", "-o", "out", "--jobs", 2) == 0
    assert (tmp_path / "out" / f"{night.name}.vec").read_text().startswith("0.700")
    assert snooze_command("models", "--models", "m") == 0
    assert "runs its own code" in capsys.readouterr().out
    assert snooze_command("pack", "--method", "m/mine", "--vec", "out", "--records", cohort) == 0
    assert "Snooze's own AUTHORS.txt" in capsys.readouterr().err
    assert snooze_command("pack", "--vec", "out", "--records", cohort, "-o", "other.zip") != 0
    assert not (tmp_path / "other.zip").exists()


def test_its_code_runs_only_when_it_is_named(fit, record, tmp_path):
    assert fit("--name", "compact") == 0
    assert snooze_command("predict", record, "--models", "m", "-o", "unnamed") != 0
    assert not list(tmp_path.glob("unnamed/*.vec"))
    assert snooze_command("predict", record, "--method", "m/compact", "-o", "named") == 0


@pytest.mark.parametrize(
    ("result", "words"),
    [
        ("np.zeros((5, 2))", "shape"),
        ("np.full(recording.sample_count, np.nan)", "NaN"),
        ("np.full(recording.sample_count, 1.5)", "0 to 1"),
        ("1 / 0", "return 1 / 0"),
    ],
)
def test_a_bad_result_makes_no_model_and_says_why(fit, tmp_path, capsys, result, words):
    assert fit(result=result) != 0
    said = capsys.readouterr().err
    assert words in said
    assert "sim900-000" in said or "Traceback" in said
    assert not (tmp_path / "m" / "mine").exists()
    assert list(tmp_path.rglob("level.txt")), "what was trained is kept"


def test_a_model_is_denied_the_channels_that_it_was_trained_without(fit, night):
    assert fit("--channel", "ABD=") == 0
    assert np.allclose(arousal(snooze.load_model("m/mine"), night), 0.2)


def test_seeds_share_a_split_and_give_a_mean(fit, tmp_path, capsys):
    assert fit("--seeds", 1, 2) == 0
    assert "over 2 seeds" in "".join(capsys.readouterr())
    assert len(list(tmp_path.glob("m/*/card.json"))) == 2
    assert len(list(tmp_path.rglob("splits-*.json"))) == 1


def test_the_printed_command_gives_the_out_of_fold_answers_their_gross_score(
    cohort, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        SIMPLE.format(result="np.abs(np.sin(recording.signals['ABD'].values()))")
    )
    options = ["--data", *sorted(cohort.iterdir())[:2], "--folds", 2, "--channel", "ECG="]
    assert train_command("cross-validate", "mine.py", *options) == 0
    printed = capsys.readouterr()
    command = shlex.split(printed.err.splitlines()[-1])
    assert command[-2:] == ["--channel", "ECG="]
    assert snooze_command(*command[1:], "--json", "scores.json") == 0
    answers = json.loads((tmp_path / "scores.json").read_text())["methods"][0]
    assert printed.out.splitlines()[-1].split()[:4] == [
        "gross",
        "2",
        f"{answers['auroc']:.6f}",
        f"{answers['auprc']:.6f}",
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "leaves=3"], "It has validation_share, test_share"),
        (["--init", "compact"], "would ignore --init"),
        (["--sweep", "test_share=0,0.5"], "cannot be swept"),
        (["--weights", "mine.py", "--seeds", 1], "--seeds does not apply"),
    ],
)
def test_what_cannot_apply_is_refused(fit, capsys, options, words):
    assert fit(*options) == 2
    assert words in capsys.readouterr().err


def test_a_model_is_replaced_aloud_but_not_if_it_holds_an_input(fit, tmp_path, capsys):
    assert fit() == 0
    (tmp_path / "m/mine/montage.txt").write_text("ABD=ABD")
    assert fit("--montage", "m/mine/montage.txt") == 1
    assert "holds montage.txt, which is read by this run" in capsys.readouterr().err
    assert fit("--preset", "quick", "--device", "gpu") == 0
    said = capsys.readouterr().err
    assert "replaced the model" in said and "--preset has no effect" in said and "gpu has no effect" in said


def test_the_example_project_learns_with_its_settings_and_cached_features(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES / "effort", "effort")
    options = ["--include", "effort/channels.json", "--set", "leaves=7", "--data", cohort, "--models", "m"]
    assert train_command("fit", "effort/effort.py", *options) == 0
    card = read_card(tmp_path / "m/effort")
    assert card.settings == {"leaves": 7, "context": 20}
    assert auroc_of("m/effort", cohort, tmp_path) > 0.6
    assert len(list((tmp_path / "snooze-home").rglob("*.zip"))) == 3


def test_a_keras_run_of_release_0_5_0_resumes_with_its_cache(tmp_path, capsys):
    release = ROOT / "tests/release-0.5.0"
    for part in ("runs", "cache"):
        shutil.copytree(release / part, tmp_path / ".snooze-work" / part)
    shutil.copy(release / "models/belts/belts.py", tmp_path)
    night = write_fixed_night(tmp_path / "data")
    assert train_command(*quick(tmp_path / "belts.py", night, tmp_path, "--set", "steps=4")) == 0
    said = capsys.readouterr().err
    assert "resuming from step" in said and len(list(tmp_path.rglob("*.f16"))) == 1


@pytest.fixture
def belts(cohort, tmp_path, monkeypatch, capsys):
    """Runs a command on the Keras example with these edits, and gives its status and its messages."""
    monkeypatch.chdir(tmp_path)

    def run(edits, *options, command="fit"):
        source = (EXAMPLES / "belts.py").read_text()
        for old, new in edits.items():
            assert old in source
            source = source.replace(old, new)
        (tmp_path / "belts.py").write_text(source)
        arguments = ["belts.py", "--data", cohort, "--models", "m", "--preset", "quick", "--set", "steps=2"]
        return train_command(command, *arguments, *options), capsys.readouterr().err

    return run


def test_a_keras_recipe_may_have_modules_and_a_change_to_one_is_seen(belts, night, tmp_path):
    edits = {"SECONDS = 30": "from scaling import GAIN\nSECONDS = 30", "np.log1p(": "GAIN * np.log1p("}
    for gain in (1, 22):
        (tmp_path / "scaling.py").write_text(f"import keras\nGAIN = {gain}")
        status, said = belts(edits)
        assert status == 0 and "holds scaling.py" in said and "already trained" not in said
    assert len(list(tmp_path.rglob("*.f16"))) == 6
    assert not any("keras" in pin for pin in read_card(tmp_path / "m/belts").requirements)
    (tmp_path / "scaling.py").unlink()
    assert arousal(snooze.load_model("m/belts"), night).std() > 0


@pytest.mark.parametrize(
    "edits",
    [
        {"    count = ": "    keras.utils.set_random_seed(0)\n    count = "},
        {
            "SECONDS = 30": "SECONDS = 30\nGAIN = 1 + (keras.config.floatx() == 'float32')",
            "np.log1p(": "GAIN * np.log1p(",
        },
    ],
)
def test_keras_in_prepare_is_found_before_training(belts, edits):
    status, said = belts(edits)
    assert status == 1 and "nothing was trained" in said and "use NumPy in prepare" in said


def test_folds_may_not_share_a_keras_network(belts):
    edits = {
        "    def network(self, settings):": "    @staticmethod\n    @cache\n    def network(settings):",
        "import keras": "import keras\nfrom functools import cache",
    }
    status, said = belts(edits, "--folds", 2, command="cross-validate")
    assert status == 1 and "make the layers inside network()" in said


def test_the_first_example_is_under_forty_lines():
    assert len((EXAMPLES / "trees.py").read_text().splitlines()) < 40


def test_the_keras_example_learns_is_fine_tuned_and_predicts_without_keras(
    cohort, night, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "belts.py", tmp_path)
    command = ["fit", "belts.py", "--data", cohort, "--models", "m"]
    assert train_command(*command, "--preset", "quick", "--channel", "AIRFLOW=") == 0
    assert train_command(*command, "--init", "m/belts", "--name", "lab", "--set", "steps=5") == 0
    (tmp_path / "belts.py").unlink()
    monkeypatch.setitem(sys.modules, "keras", None)
    assert auroc_of("m/belts", cohort, tmp_path) > 0.6
    model = snooze.load_model("m/belts")
    assert np.array_equal(arousal(model, night), arousal(model, with_signals(night, AIRFLOW=None)))


def test_labelled_nights_are_read_on_demand(cohort, night, tmp_path):
    (tmp_path / "split.csv").write_text(
        "record,split\nsim900-0001,test\nsim900-0002,train\nsim900-0003,train\n"
    )
    nights = snooze.labelled_nights(cohort, splits=tmp_path / "split.csv", part="test")
    assert [found.name for found in nights] == [night.name]
    assert np.array_equal(nights[0].labels.arousals, night.labels.arousals)
    inputs, labels = snooze.labelled_nights(cohort, method="wavelet-ann")[0]
    assert len(inputs) == len(labels)
    assert set(labels) == {-1, 0, 1}
