"""No command replaces a file that it reads, or a night's file that is not Snooze's."""

import shutil

import edfio
import pytest

from helpers import ROOT, SCORING, entry_script, snooze_command, write_fixed_night

EVERYTHING = ["--events", "csv", "--events", "edf", "--events", "wfdb", "--report", "--probabilities", "npz"]


def test_a_labs_table_of_events_is_read_and_kept(scored, tmp_path, capsys):
    record = scored()
    table = (tmp_path / "night.csv").rename(tmp_path / "night.events.csv")
    assert snooze_command("predict", record, "-o", tmp_path, "--use-scoring", "--events", "csv") == 1
    assert "night.events.csv: is read by this run" in capsys.readouterr().err
    assert table.read_text().endswith(SCORING)


@pytest.mark.parametrize(
    "name", ["night.html", "night.events", "night.events.edf", "night.probabilities.npz"]
)
def test_somebody_elses_file_is_kept_even_with_force(scored, tmp_path, name, capsys):
    content = b"<html><title>Our own findings</title>"
    if name.endswith(".edf"):
        content = edfio.Edf([], annotations=[edfio.EdfAnnotation(5, 12, "Hypopnea")]).to_bytes()
    (tmp_path / name).write_bytes(content)
    assert snooze_command("predict", scored(), "-o", tmp_path, *EVERYTHING, "--force") == 1
    assert f"{name}: exists, and is not as Snooze wrote it" in capsys.readouterr().err
    assert (tmp_path / name).read_bytes() == content


@pytest.mark.slow
def test_our_own_outputs_and_an_earlier_releases_are_replaced_without_their_receipts(scored, tmp_path):
    old = shutil.copytree(ROOT / "tests/release-0.4.0/outputs", tmp_path / "old")
    for record, folder in ((write_fixed_night(tmp_path / "data"), old), (scored(), tmp_path / "new")):
        for _ in range(2):
            options = ["-o", folder, *EVERYTHING, "--kind", "all", "--summary", folder / "nights.csv"]
            assert snooze_command("predict", record, *options) == 0
            shutil.rmtree(folder / ".snooze")


def test_evaluate_and_pack_keep_their_inputs(scored, tmp_path, capsys):
    assert snooze_command("evaluate", scored(), "--json", tmp_path / "night.csv") == 1
    assert snooze_command("pack", "-o", tmp_path / "night.csv", "--authors", tmp_path / "night.csv") == 1
    assert capsys.readouterr().err.count("is read by this run") == 2
    assert (tmp_path / "night.csv").read_text().endswith(SCORING)


def test_pack_and_export_clear_what_a_killed_run_left(scored, tmp_path):
    for name in ("entry.zip", "night.rera.csv"):
        (tmp_path / f".{name}.0123.partial").write_text("half")
    assert snooze_command("pack", "-o", tmp_path / "entry.zip", "--method", "wavelet-ann") == 0
    assert snooze_command("export", scored(), "-o", tmp_path, "--format", "csv", "--with-scoring") == 0
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize("output", ["--json", "--report"])
@pytest.mark.parametrize(
    "read",
    ["lab.toml", "montage.txt", "answers/sim900-0001.vec", "people.csv", "sim900-0001/sim900-0001.arousal"],
)
def test_evaluate_replaces_nothing_that_it_reads(record, tmp_path, monkeypatch, capsys, output, read):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.toml").write_text('target = "rera"')
    (tmp_path / "montage.txt").write_text("ECG=")
    (tmp_path / "people.csv").write_text("record,sex\nsim900-0001,F")
    (tmp_path / "answers").mkdir()
    (tmp_path / "answers/sim900-0001.vec").write_text("0.5\n" * 240_000)
    before = (tmp_path / read).read_bytes()
    options = ["--options", "lab.toml", "--montage", "montage.txt", "--by", "people.csv:sex"]
    assert snooze_command("evaluate", record, "--method", "vec:answers", *options, output, read) == 1
    assert "is read by this run" in capsys.readouterr().err
    assert (tmp_path / read).read_bytes() == before


def test_a_nights_output_never_replaces_a_file_that_a_flag_names(record, tmp_path, capsys):
    montage = tmp_path / "sim900-0001.vec"
    montage.write_text("ECG=")
    assert snooze_command("predict", record, "-o", tmp_path, "--montage", montage) == 1
    assert entry_script([str(record), "-o", str(tmp_path), "--montage", str(montage)]) == 1
    assert capsys.readouterr().err.count("is read by this run") == 2
    assert montage.read_text() == "ECG="


def test_two_results_cannot_share_a_name(record, tmp_path, capsys):
    assert snooze_command("evaluate", record, "--json", tmp_path / "out", "--report", tmp_path / "out") == 2
    assert "is named for two results" in capsys.readouterr().err


def test_a_record_outside_the_scored_part_is_kept_too(cohort, tmp_path, capsys):
    data = shutil.copytree(cohort, tmp_path / "data")
    (tmp_path / "s.csv").write_text("record,set\nsim900-0001,train\nsim900-0002,test\n")
    options = ["--splits", tmp_path / "s.csv", "--json", data / "sim900-0001/sim900-0001.mat"]
    assert snooze_command("evaluate", data, *options) == 1
    assert "is read by this run" in capsys.readouterr().err
