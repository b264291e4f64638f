"""Building the reference data from public files."""

import lzma
import os
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

import snooze
from helpers import train_command
from snooze.records.provenance import STITCHED
from snooze_training.reference_data import catalogue
from snooze_training.reference_data.clip_files import read_clip
from snooze_training.reference_data.records import clip_list, content_digest, stitch, write_item

SAMPLES = ["sv-0001", "ucddb009", "ucddb020.csv.gz", "slp60"]
ITEMS = {item.path.rpartition("/")[2]: item for item in catalogue.items()}


def build(folder, source, *parts):
    return train_command("reference-data", "-o", folder, "--from", source, "--only", *parts)


@pytest.mark.slow
def test_the_samples_are_downloaded_and_built_as_they_were_published(reference, server, tmp_path, capsys):
    server.folder = reference / "sources/samples"
    server.faults["ucd009_stagewake.mat"] += ["cut", 503]
    assert build(tmp_path, server.url, *SAMPLES, "ucddb015") == 1
    said = capsys.readouterr().err
    assert "ucd015_stagewake.mat: the download failed (the server answered 404)" in said and "5 of 6" in said
    assert ("ucd009_stagewake.mat", "bytes=65536-") in server.requests
    for name in (
        "stitched/validation/clips.tsv",
        "stitched/validation/reras.tsv",
        "real-nights/slp60/epochs.tsv",
    ):
        assert (tmp_path / name).read_bytes() == (reference / name).read_bytes()
    ours, theirs = (
        snooze.read_record(root / "stitched/validation/sv-0001") for root in (tmp_path, reference)
    )
    assert ours.provenance == STITCHED and ours.signals.keys() == theirs.signals.keys()
    np.testing.assert_array_equal(ours.signals["ECG"].values(), theirs.signals["ECG"].values())
    np.testing.assert_array_equal(ours.labels.arousals, theirs.labels.arousals)
    assert catalogue.find("real-nights/slp60", [tmp_path]) and not catalogue.find(
        "stitched/validation", [tmp_path]
    )

    server.requests.clear()
    (tmp_path / "real-nights/slp60/epochs.tsv").write_text("damaged")
    assert build(tmp_path, server.url, *SAMPLES) == 0 and not server.requests
    assert content_digest(tmp_path / "real-nights/slp60/epochs.tsv") == ITEMS["epochs.tsv"].digest
    assert not list(tmp_path.rglob(".*"))


def test_a_source_that_has_changed_builds_nothing(reference, tmp_path, capsys):
    (source,) = ITEMS["epochs.tsv"].sources
    (tmp_path / source).parent.mkdir(parents=True)
    (tmp_path / source).write_bytes(
        (reference / "sources/samples" / source).read_bytes().replace(b"W HA", b"W H")
    )
    assert build(tmp_path / "built", tmp_path, "epochs.tsv") == 1
    assert "a source file has changed" in capsys.readouterr().err and not list(tmp_path.rglob("epochs.tsv"))


@pytest.mark.parametrize(("name", "count"), [("rv-0001", 8), ("sm-0001", 3)])
def test_pieces_are_faded_and_labelled_as_published(reference, name, count):
    item = ITEMS[name]
    samples, labels = stitch(item.pieces[:count], lambda source: reference / "sources/samples" / source)
    end, record = int(item.pieces[count]["start_sample"]), reference / item.path / name
    np.testing.assert_array_equal(samples[:end], wfdb.rdrecord(record, sampto=end, physical=False).d_signal)
    np.testing.assert_array_equal(labels[:end], snooze.read_record(record).labels.arousals[:end])


@pytest.mark.parametrize("part", ["stitched/train", "stitched/train-more", "single-reras"])
def test_the_lists_of_clips_and_the_digests_are_the_published_ones(reference, part):
    own = [item for item in catalogue.items() if item.path.rpartition("/")[0] == part]
    assert (
        clip_list(piece for item in own for piece in item.pieces)
        == (reference / part / "clips.tsv").read_text()
    )
    assert content_digest(reference / own[-1].path) == own[-1].digest


def test_bad_epochs_and_a_group_of_the_wrong_size_are_left_out(tmp_path):
    item = replace(
        ITEMS["ucddb022"], sources=[source.rpartition("/")[2] for source in ITEMS["ucddb022"].sources]
    )
    (tmp_path / "ucddb022_stage.txt").write_text("0\n0\n2\n4\n0\n1\n3\n8\n")
    matrices = {"wake_g": [1, 2], "mix_g": [3, 4], "stagedeep": [5, 6]}
    for name, values in matrices.items():
        savemat(tmp_path / f"ucd022_{name}.mat", {"x": np.outer(values, np.ones(3840)) * 8 / 4095})
    savemat(tmp_path / "ucd022_wakebad.mat", {"x": [[2]]})
    savemat(tmp_path / "ucd022_mixbad.mat", {"x": [[1]]})
    write_item(item, lambda source: tmp_path / source, tmp_path / "ucddb022")
    stored = wfdb.rdrecord(tmp_path / "ucddb022/ucddb022", physical=False).d_signal[::3840, 0]
    assert stored.tolist() == [1, -32768, -32768, -32768, 2, 3, 4, -32768]
    assert (tmp_path / "ucddb022/ucddb022.csv").read_text().split()[1:] == [
        "0,30,W",
        "120,30,W",
        "150,30,R",
        "180,30,N2",
    ]


class Intruder:
    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


@pytest.mark.parametrize("order", "CF")
def test_a_clip_is_read_without_running_anything_in_it(tmp_path, order):
    signal = np.asarray(np.arange(84_000.0).reshape(12_000, 7) % 999, order=order)
    (tmp_path / "clip.xz").write_bytes(
        lzma.compress(pickle.dumps([Intruder(tmp_path / "ran"), signal], 4), preset=0)
    )
    np.testing.assert_array_equal(read_clip(tmp_path / "clip.xz"), signal)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.zeros((7, 12_000)), "does not hold a clip's signal"),
        (np.zeros((12_000, 7), np.int64), "does not hold a clip's signal"),
        (np.zeros((12_000, 7), ">f8"), "does not hold a clip's signal"),
        ("text", "does not hold a clip's signal"),
        (np.full((12_000, 7), np.nan), "not numbers"),
        (np.zeros(1_000_000), "far larger than a clip"),
    ],
)
def test_a_clip_of_another_shape_is_refused(tmp_path, content, message):
    (tmp_path / "clip.xz").write_bytes(lzma.compress(pickle.dumps(content, 4), preset=0))
    with pytest.raises(snooze.SnoozeError, match=message):
        read_clip(tmp_path / "clip.xz")


def test_the_data_are_looked_for_in_three_places_in_order(tmp_path, monkeypatch):
    monkeypatch.setenv("SNOOZE_REFERENCE_DATA", str(tmp_path / "named"))
    named, shared, built = catalogue.places()
    assert (named, shared.parts[-2:], built) == (
        tmp_path / "named",
        ("shared", "data"),
        tmp_path / "snooze-home/reference-data",
    )
    for place in (named, built):
        (place / "extra").mkdir(parents=True)
    assert catalogue.find("extra", catalogue.places()) == named / "extra"
    shutil.rmtree(named)
    assert catalogue.find("extra", catalogue.places()) == built / "extra"
