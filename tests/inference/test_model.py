"""Model folders, their cards, and what the shipped ones claim."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import snooze
from helpers import ROOT, arousal, edit, first_samples, snooze_command
from snooze.errors import SnoozeError
from snooze.inference.card import read_card
from snooze.inference.model import FrozenModel
from snooze.methods.registry import METHODS

SINGLE_RERA_FLOORS = {
    "compact": 0.62,
    "drcnn": 0.42,
    "resnet-lstm": 0.27,
    "wavelet-ann": 0.14,
    "distance-cnn": 0.31,
    "lstm-qda": 0.09,
}
TARGETS = dict.fromkeys(METHODS, 0.35) | {"compact": 0.79, "drcnn": 0.60, "resnet-lstm": 0.50}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "models" / "wavelet-ann", tmp_path / "wavelet-ann")


def change_card(folder, **changes):
    content = json.loads((folder / "card.json").read_text()) | changes
    (folder / "card.json").write_text(json.dumps(content))


DAMAGE = {
    "network1.onnx: damaged": lambda folder: (folder / "network1.onnx").write_bytes(b"junk"),
    "network1.onnx: not found": lambda folder: (folder / "network1.onnx").unlink(),
    "card.json: not found": lambda folder: (folder / "card.json").unlink(),
    "card.json: damaged": lambda folder: edit(folder / "card.json", b"{", b""),
    "unknown format version 2": lambda folder: change_card(folder, format_version=2),
    "unknown method 'tarot'": lambda folder: change_card(folder, method="tarot"),
    "made for input version 9": lambda folder: change_card(folder, input_version=9),
    "wrong: event_threshold": lambda folder: change_card(folder, event_threshold="high"),
    "wrong: files": lambda folder: change_card(folder, files={"../other.onnx": ""}),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_model_is_refused_by_name(folder, message, capsys):
    DAMAGE[message](folder)
    with pytest.raises(SnoozeError, match=message):
        snooze.load_model("wavelet-ann", models=folder.parent)
    assert snooze_command("models", "--models", folder.parent) == 1
    assert message in capsys.readouterr().err


def test_a_version_1_card_opens_with_only_its_required_fields_or_with_new_ones(folder, night):
    files = read_card(folder).files
    card = {"format_version": 1, "method": "wavelet-ann", "input_version": 1, "channels": [], "files": files}
    (folder / "card.json").write_text(json.dumps(card | {"from_the_future": True}))
    model = snooze.load_model(models=folder.parent)
    np.testing.assert_array_equal(arousal(model, night), arousal(snooze.load_model("wavelet-ann"), night))


def test_the_default_is_the_named_model_else_the_only_one_else_compact(folder):
    assert snooze.load_model().name == "compact"
    assert snooze.load_model(models=folder.parent).name == "wavelet-ann"
    with pytest.raises(SnoozeError, match=r"holds no drcnn model \(it has: wavelet-ann\)"):
        snooze.load_model("drcnn", models=folder.parent)
    with pytest.raises(SnoozeError, match="give the folder above it"):
        snooze.load_model(models=folder)
    shutil.copytree(ROOT / "models" / "compact", folder.parent / "compact")
    (folder.parent / "DEFAULT").write_text("wavelet-ann+compact\n")
    assert snooze.load_model(models=folder.parent).name == "wavelet-ann+compact"


def test_a_worker_refuses_a_model_that_changed_under_it(folder):
    source = FrozenModel.named(folder).source
    change_card(folder, seed=99)
    with pytest.raises(SnoozeError, match="changed while it was in use"):
        source.load()


def test_a_plus_b_is_the_mean_of_its_parts(night, compact):
    both, other = snooze.load_model("compact+wavelet-ann"), snooze.load_model("wavelet-ann")
    np.testing.assert_allclose(both.predict(night), (compact.predict(night) + other.predict(night)) / 2)
    np.testing.assert_array_equal(both.predict(night, output="wake"), compact.predict(night, output="wake"))
    with pytest.raises(SnoozeError, match="wavelet-ann has no output 'wake'"):
        other.predict(night, output="wake")


def test_the_listing_is_a_line_a_model(capsys):
    assert snooze_command("models") == 0
    _, *lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == [*METHODS, "winner"]
    assert lines[0].startswith("compact (default)") and lines[-1].endswith("snooze download winner")


@pytest.mark.slow
def test_names_and_folders_mix(folder, winner, night, compact):
    odd = shutil.copytree(folder, folder.parent / "a+b" / "lab 2")
    mixed = snooze.load_model(f"winner+{odd}+compact+{folder}")
    assert mixed.name == f"winner+lab 2+compact+{folder.parent.name}/wavelet-ann"
    short = first_samples(night, 24_000)
    parts = [snooze.load_model(one).predict(short) for one in ("winner", odd, "compact", folder)]
    np.testing.assert_allclose(mixed.predict(short), np.mean(parts, axis=0), atol=1e-6)
    assert snooze.load_model("lab 2+winner", models=odd.parent).name == "lab 2+winner"


def test_namesakes_are_compared_and_packed_apart(folder, record, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(folder, "mine/compact")
    assert (
        snooze_command("evaluate", record, "--method", "mine/compact", "--method", "compact", "--json", "s")
        == 0
    )
    mine, bundled = json.loads(Path("s").read_text())["methods"]
    assert (mine["method"], bundled["method"]) == ("mine/compact", "compact") and mine["auprc"] != bundled[
        "auprc"
    ]
    assert snooze_command("pack", "--method", "mine/compact+compact") == 0
    shutil.unpack_archive("entry.zip", "entry")
    assert [part.method.name for part in FrozenModel.named(models="entry/models").members] == [
        "wavelet-ann",
        "compact",
    ]


def test_a_bundled_model_never_stands_in_silently(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    for request, message in {
        "mine/drcnn": "no such model folder",
        "./compact": "no such model folder",
        "compact+": "lacks a model",
        str(folder.parent): "is a folder of models",
    }.items():
        with pytest.raises(SnoozeError, match=message):
            snooze.load_model(request)
    change_card(folder, seed=99)
    with pytest.warns(snooze.SnoozeWarning, match="for the other model of that name, give its path"):
        snooze.load_model("wavelet-ann")


def test_the_details_give_data_and_scores(capsys):
    assert snooze_command("models", "--details") == 0
    entries = capsys.readouterr().out.strip().split("\n\n")
    assert [entry.split()[0].rstrip(":") for entry in entries] == list(METHODS)
    for entry in entries:
        assert "trained on" in entry
        assert "on stitched/validation (stitched real clips)" in entry
        assert "not seen the full Challenge set" in entry


def test_the_shipped_weights_are_small():
    def megabytes(folder):
        return sum(path.stat().st_size for path in folder.rglob("*")) / 1e6

    assert megabytes(ROOT / "models") < 40
    assert megabytes(ROOT / "models" / "compact") < 3


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("part", "floors"), [("stitched/validation", TARGETS), ("single-reras", SINGLE_RERA_FLOORS)]
)
def test_a_shipped_model_scores_what_its_card_says(reference, method, part, floors, tmp_path):
    result = tmp_path / "scores.json"
    assert snooze_command("evaluate", reference / part, "--method", method, "--json", result) == 0
    (found,) = json.loads(result.read_text())["methods"]
    card = read_card(ROOT / "models" / method)
    (stated,) = (score["auprc"] for score in card.scores if part in score["data"])
    assert found["auprc"] == pytest.approx(stated, abs=0.002)
    assert found["auprc"] >= floors[method]
    assert not any(card.was_trained_on(record["name"]) for record in found["records"])
    assert card.command.startswith(f"snooze-train fit {method} ")


def test_a_path_in_place_of_a_recording_is_named(compact):
    for run in (compact.predict, compact.analyse):
        with pytest.raises(SnoozeError, match="takes a Recording, and not a str"):
            run("sim0-0001")
