"""The winner's weights: importing them, and matching the winner's own program."""

import io
import pickle
import shutil
import threading
from collections import OrderedDict
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import snooze
from helpers import run_command, train_command
from snooze.cli import entry
from snooze.errors import SnoozeError
from snooze.frozen.model import parts_of
from snooze.methods import drcnn
from snooze_training.torch_file import read_state_dict

MAGIC = pickle.dumps(0x1950A86A20F9469CFC6C, 2)
FIRST = "Model_Auxiliary1_stateDict.pkl"


def test_next_sh_matches_the_winners_program_on_every_sample(reference, published, tmp_path, monkeypatch):
    monkeypatch.setenv("SNOOZE_METHOD", "drcnn")
    monkeypatch.setenv("SNOOZE_MODELS", str(published))
    run_command("next.sh", reference / "parity" / "px-0001", cwd=tmp_path, check=True)
    expected = np.loadtxt(reference / "parity" / "px-0001.expected.vec.gz")
    assert np.abs(np.loadtxt(tmp_path / "px-0001.vec") - expected).max() <= 0.002


def test_the_input_and_each_fold_match_too(reference, published):
    stages = np.load(reference / "parity" / "px-0001.stages.npz")
    inputs = drcnn.prepare(snooze.read_record(reference / "parity" / "px-0001"), {})
    np.testing.assert_allclose(inputs[::100], stages["input_every_100th"], atol=2e-3)
    (part,) = parts_of(snooze.load_model(models=published))
    np.testing.assert_allclose(
        drcnn.fold_probabilities(inputs, part.graphs), stages["fold_probabilities"], atol=2e-3
    )


def test_it_scores_on_the_stitched_clips_as_the_winners_program_does(reference, published, tmp_path):
    validation = reference / "stitched" / "validation"
    records = map(str, validation.glob("*/*.hea"))
    assert entry.main([*records, "--models", str(published), "-o", str(tmp_path)]) == 0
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
def mirror(reference, tmp_path, monkeypatch):
    """A loopback server with a copy of the four files: (their folder, its address)."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    folder = tmp_path / "served"
    folder.mkdir()
    for path in (reference / "published-drcnn").glob("*.pkl"):
        shutil.copyfile(path, folder / path.name)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield folder, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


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
