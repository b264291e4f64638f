"""Reviewed RERAs in the files of labs' own software."""

import csv

import lunapi
import mne
import numpy as np
import pytest

from helpers import SCORING, analysed, indices, snooze_command

pytestmark = pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
REVIEW = (
    "598,35,listed RERA accepted\n700,15,listed RERA accepted\n900,30,listed RERA not reviewed\n"
    "1000,30,listed RERA rejected\n"
)
# Without 2 s before and 10 s after, but never under 10 s.
ACCEPTED = [[600, 623], [700, 710]]


@pytest.fixture
def export(scored, tmp_path):
    def run(form, *options, rows=SCORING, status=0):
        command = ["export", scored(rows, REVIEW), "-o", tmp_path / "out", "--format", form, *options]
        assert snooze_command(*command) == status
        return tmp_path / f"out/night.rera.{form}"

    return run


def test_mne_reads_one_class_with_a_plain_name(export, capsys):
    found = mne.read_annotations(export("edf"))
    assert list(found.description) == ["RERA"] * 2
    assert np.column_stack([found.onset, found.onset + found.duration]).tolist() == ACCEPTED
    assert "1 candidate(s) are still undecided" in capsys.readouterr().err
    found = mne.read_annotations(export("edf", "--undecided", "--threshold", 1))
    assert list(found.description) == ["RERA", "RERA", "RERA candidate"]


@pytest.mark.parametrize("form", ["annot", "xml"])
def test_luna_reads_the_reras_and_the_stages(export, form, tmp_path):
    path, night = export(form, "--with-scoring"), lunapi.proj(verbose=False).inst(form)
    night.attach_edf(str(tmp_path / "night.edf"))
    night.attach_annot(str(path))
    assert night.fetch_annots(["RERA"])[["Start", "Stop"]].to_numpy().tolist() == ACCEPTED
    assert night.stages()["STAGE"].value_counts().to_dict() == {"N2": 30, "W": 10}


@pytest.mark.parametrize("form", ["edf", "annot", "xml", "csv"])
def test_snooze_reads_back_the_same_night_and_counts_no_candidate(export, form, tmp_path):
    rows = f"{SCORING}1100,12,RERA\n50,0,Mrs Sleeper asks for water\n"
    path = export(form, "--with-scoring", "--undecided", "--threshold", 1, rows=rows)
    assert b"Sleeper" not in path.read_bytes()
    (tmp_path / "night.review.csv").unlink()
    (tmp_path / "night.csv").unlink()
    path.rename(tmp_path / path.name)
    night = analysed(tmp_path / "night.edf", reras=[])
    assert night.spans().tolist() == [*ACCEPTED, [1100, 1112]]
    assert indices(night) == [(0.25, "scored"), (8, "scored"), (12, "scored"), (20, "scored")]


def test_a_labs_file_is_never_overwritten(export, capsys):
    path = export("csv")
    assert len(export("csv", "--with-scoring").read_text().splitlines()) > 40
    path.write_text("the lab's own")
    assert export("csv", status=1).read_text() == "the lab's own"
    assert "is not as Snooze wrote it" in capsys.readouterr().err


def test_a_labs_text_is_no_formula(export):
    path = export("csv", "--with-scoring", rows=f"{SCORING}400,30,=1+1\n")
    assert "'=1+1" in [row["event"] for row in csv.DictReader(path.read_text().splitlines())]


def test_a_night_without_a_review_says_what_to_do(scored, tmp_path, capsys):
    assert snooze_command("export", scored(), "-o", tmp_path, "--format", "csv") == 1
    assert "has no review" in capsys.readouterr().err
