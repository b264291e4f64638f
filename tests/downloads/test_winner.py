"""The winner's weights: importing them, and matching the winner's own program."""

import io
import json
import pickle
import shutil
import subprocess
import sys
from collections import OrderedDict

import numpy as np
import pytest

import snooze
from helpers import RELEASE_FILES, entry_script, run_command, snooze_command, train_command
from snooze.downloads.torch_file import read_state_dict
from snooze.errors import SnoozeError
from snooze.inference.drcnn_graphs import fold_graphs
from snooze.inference.graph_runner import open_graph
from snooze.inference.model import FrozenModel
from snooze.methods import drcnn
from snooze.records.recording import load_recording

MAGIC = pickle.dumps(0x1950A86A20F9469CFC6C, 2)
FIRST = "Model_Auxiliary1_stateDict.pkl"


@pytest.mark.slow
def test_next_sh_matches_the_winners_program_on_every_sample(reference, published, tmp_path, monkeypatch):
    monkeypatch.setenv("SNOOZE_METHOD", "drcnn")
    monkeypatch.setenv("SNOOZE_MODELS", str(published))
    run_command("next.sh", reference / "parity" / "px-0001", cwd=tmp_path, check=True)
    expected = np.loadtxt(reference / "parity" / "px-0001.expected.vec.gz")
    assert np.abs(np.loadtxt(tmp_path / "px-0001.vec") - expected).max() <= 0.002


@pytest.mark.slow
def test_the_input_and_each_fold_match_too(reference, published):
    stages = np.load(reference / "parity" / "px-0001.stages.npz")
    inputs = drcnn.prepare(snooze.read_record(reference / "parity" / "px-0001"), {})
    np.testing.assert_allclose(inputs[::100], stages["input_every_100th"], atol=2e-3)
    (part,) = FrozenModel.named(models=published).members
    np.testing.assert_allclose(
        drcnn.fold_probabilities(inputs, part.graphs), stages["fold_probabilities"], atol=2e-3
    )


@pytest.mark.slow
def test_it_scores_on_the_stitched_clips_as_the_winners_program_does(reference, published, tmp_path):
    validation = reference / "stitched/validation"
    records = map(str, validation.glob("*/*.hea"))
    assert entry_script([*records, "--models", str(published), "-o", str(tmp_path)]) == 0
    table = run_command("score2018.py", "-r", validation, *tmp_path.glob("*.vec"), check=True).stdout
    assert [float(word) for word in table.split()[-2:]] == pytest.approx([0.829, 0.582], abs=0.002)


def test_only_the_three_globals_are_admitted(tmp_path):
    class Uninvited:
        def __reduce__(self):
            return shutil.copy, (__file__, str(tmp_path / "made"))

    (tmp_path / "weights").write_bytes(MAGIC * 3 + pickle.dumps(OrderedDict(a=Uninvited()), 2))
    with pytest.raises(SnoozeError, match=r"asks for shutil\.copy"):
        read_state_dict(tmp_path / "weights")
    assert not (tmp_path / "made").exists()


def test_a_tensor_may_be_a_strided_view_into_a_shared_storage(tmp_path):
    def opcodes(value):
        return pickle.dumps(value, 0)[:-1]

    storage = opcodes(("storage", "float32", "7", "cpu", 8, None)) + pickle.BINPERSID
    view = b"ctorch._utils\n_rebuild_tensor_v2\n(" + storage + b"I1\n(I2\nI3\nt(I1\nI2\nttR"
    file = io.BytesIO()
    file.writelines([MAGIC * 3, b"(Vweight\n" + view + b"d.", pickle.dumps(["7"], 2)])
    file.writelines([(8).to_bytes(8, "little"), np.arange(8, dtype="<f4").tobytes()])
    (tmp_path / "weights").write_bytes(file.getvalue())
    assert read_state_dict(tmp_path / "weights")["weight"].tolist() == [[1, 3, 5], [2, 4, 6]]
    (tmp_path / "weights").write_bytes(file.getvalue()[:-4])
    with pytest.raises(SnoozeError, match="cut short"):
        read_state_dict(tmp_path / "weights")


@pytest.fixture
def mirror(reference, tmp_path, server):
    """A copy of the four files, and a loopback server's address for them."""
    folder = shutil.copytree(
        reference / "published-drcnn", tmp_path / "served", copy_function=shutil.copyfile
    )
    server.folder = folder
    return folder, server.url


@pytest.mark.slow
def test_downloaded_weights_give_the_same_model(mirror, published, tmp_path):
    assert (
        train_command("import-published", "--download", "--url", mirror[1], "--models", tmp_path / "m") == 0
    )
    assert (tmp_path / "m/drcnn/card.json").read_text() == (published / "drcnn/card.json").read_text()


@pytest.mark.parametrize("is_download", [True, False])
def test_a_changed_or_absent_file_is_refused(mirror, tmp_path, is_download, capsys):
    folder, url = mirror
    source = ["--download", "--url", url] if is_download else [folder]
    (folder / FIRST).write_bytes((folder / FIRST).read_bytes()[:-1] + b"?")
    assert train_command("import-published", *source, "--models", tmp_path / "m") == 1
    assert f"{FIRST}: its SHA-256 is not the published file's" in capsys.readouterr().err
    (folder / FIRST).unlink()
    assert train_command("import-published", *source, "--models", tmp_path / "m") == 1
    assert f"{FIRST}: " + ("the download failed" if is_download else "not found") in capsys.readouterr().err
    assert not (tmp_path / "m").exists()


def with_the_probe_off(reference, folder):
    for ending in (".hea", ".mat"):
        shutil.copyfile(reference / f"parity/px-0001{ending}", folder / f"px-0001{ending}")
    np.memmap(folder / "px-0001.mat", "<i2", "r+", offset=24).reshape(-1, 13)[200_000:206_000, 11] = -32768
    return folder / "px-0001"


@pytest.mark.slow
@pytest.mark.parametrize("made_by", ["this release", "release 0.1.0"])
def test_parity_holds_with_the_probe_off(reference, winner, tmp_path, made_by):
    if made_by == "release 0.1.0":
        winner = shutil.copytree(winner, tmp_path / "published" / "drcnn")
        card = json.loads((RELEASE_FILES / "published-card.json").read_text())
        card["files"] = json.loads((winner / "card.json").read_text())["files"]
        (winner / "card.json").write_text(json.dumps(card))
    record = with_the_probe_off(reference, tmp_path)
    assert entry_script([str(record), "--method", str(winner), "-o", str(tmp_path)]) == 0
    expected = np.loadtxt(reference / "parity" / "px-0001.probe-off.expected.vec.gz")
    assert np.abs(np.loadtxt(tmp_path / "px-0001.vec") - expected).max() <= 0.002


def test_a_drcnn_that_trained_on_filled_gaps_is_still_given_them(reference, tmp_path):
    recording = load_recording(with_the_probe_off(reference, tmp_path))
    filled, as_recorded = (
        drcnn.prepare(recording, options)[50_100, 11] for options in ({}, drcnn.AS_RECORDED)
    )
    assert abs(filled) < 1 and as_recorded < -5


@pytest.mark.slow
def test_the_winner_downloads_without_the_training_stack(mirror, published, tmp_path):
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["tensorflow", "keras", "torch", "snooze_training"]))
from snooze.cli.main import main
sys.exit(main(["download", "winner", "--from", {mirror[1]!r}]))
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    home = tmp_path / "snooze-home"
    assert [path.name for path in home.iterdir()] == ["models"]
    assert (home / "models/winner/card.json").read_text() == (published / "drcnn/card.json").read_text()


def test_asking_for_the_winner_too_soon_gives_the_command(record, capsys):
    assert snooze_command("predict", record, "--method", "compact+winner") == 1
    assert "snooze download winner" in capsys.readouterr().err


@pytest.mark.slow
def test_the_keras_network_takes_and_gives_back_the_winners_weights(reference):
    from snooze_training.methods.drcnn import RECIPE
    from snooze_training.methods.drcnn.network import Drcnn
    from snooze_training.methods.drcnn.weights import load_weights, weights_of

    network, fold = Drcnn(), read_state_dict(reference / "published-drcnn" / FIRST)
    load_weights(network, fold)
    given_back = weights_of(network)
    assert {name: one.shape for name, one in given_back.items()} == {
        name: one.shape for name, one in fold.items()
    }
    probe = np.random.default_rng(0).standard_normal((3000, 12), np.float32)
    graphs = {name: open_graph(graph) for name, graph in fold_graphs(fold, 1).items()}
    np.testing.assert_allclose(RECIPE.predict(network, probe), drcnn.infer(probe, graphs), atol=1e-4)


def test_a_server_that_sends_pointers_for_the_weights_is_named(server, tmp_path, capsys):
    server.folder = tmp_path
    for number in range(1, 5):
        (tmp_path / FIRST.replace("1", str(number))).write_text(
            "version https://git-lfs.github.com/spec/v1\n"
        )
    assert snooze_command("download", "winner", "--from", server.url) == 1
    assert "the server sent a Git LFS pointer" in capsys.readouterr().err
