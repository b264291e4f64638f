"""Reviewed RERAs in the files of labs' own software."""

import csv

import edfio
import lunapi
import mne
import numpy as np
import pytest

from helpers import SCORING, analysed, indices, snooze_command
from snooze.records import identity
from snooze.records.formats import open_record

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
    assert "leaves out 1 undecided candidate;" in capsys.readouterr().err
    found = mne.read_annotations(export("edf", "--undecided", "--threshold", 1))
    assert list(found.description) == ["RERA", "RERA", "RERA candidate"]


@pytest.mark.parametrize("form", ["annot", "xml"])
def test_luna_reads_the_reras_and_the_stages(export, form, tmp_path):
    path, night = export(form, "--with-scoring"), lunapi.proj(verbose=False).inst(form)
    name = "RERA" if form == "annot" else "Respiratory_effort_related_arousal|RERA"
    night.attach_edf(str(tmp_path / "night.edf"))
    night.attach_annot(str(path))
    assert night.fetch_annots([name])[["Start", "Stop"]].to_numpy().tolist() == ACCEPTED
    assert night.stages()["STAGE"].value_counts().to_dict() == {"N2": 30, "W": 10}


@pytest.mark.parametrize("form", ["edf", "annot", "xml", "csv"])
def test_an_export_is_read_back_only_when_it_is_named(export, form, tmp_path):
    rows = f"{SCORING}1100,12,RERA\n50,0,Mrs Sleeper asks for water\n90,20,Mrs Sleeper\n95,20,Snore Sleeper\n"
    path = export(form, "--with-scoring", "--undecided", "--threshold", 1, rows=rows)
    assert b"Sleeper" not in path.read_bytes()
    (tmp_path / "night.review.csv").unlink()
    (tmp_path / "night.csv").unlink()
    path.rename(tmp_path / path.name)
    beside = analysed(tmp_path / "night.edf", reras=[])
    assert not beside.reras
    assert "an export of Snooze's is not the lab's scoring" in beside.summary["warnings"]
    night = analysed(tmp_path / "night.edf", reras=[], scoring=tmp_path / path.name)
    assert night.spans().tolist() == [*ACCEPTED, [1100, 1112]]
    assert indices(night) == [(0.25, "scored"), (8, "scored"), (12, "scored"), (20, "scored")]


def test_a_labs_file_is_never_overwritten(export, capsys):
    path = export("csv")
    assert len(export("csv", "--with-scoring").read_text().splitlines()) > 40
    path.write_text("the lab's own")
    assert export("csv", status=1).read_text() == "the lab's own"
    assert "is not as Snooze wrote it" in capsys.readouterr().err


def test_only_our_own_names_are_written(export):
    path = export("csv", "--with-scoring", rows=f"{SCORING}400,30,=1+1\n420,2,PLM left\n")
    names = {row["event"] for row in csv.DictReader(path.read_text().splitlines())}
    assert names == {
        "RERA",
        "Hypopnea",
        "Obstructive Apnea",
        "Arousal",
        "Leg Movement",
        "Sleep stage W",
        "Sleep stage N2",
    }


def test_no_event_is_exported_as_both_a_rera_and_a_hypopnea(export):
    rows = f"{SCORING}700,12,Hypopnea\n"
    assert "700.000,12.000,Hypopnea" in export("csv", "--with-scoring", rows=rows).read_text()
    assert "700.000,10.000,RERA" not in export("csv", "--with-scoring", rows=rows).read_text()


def test_an_accepted_rera_that_now_lies_in_wake_is_exported_and_named(export, capsys):
    rows = SCORING.replace("300,900,N2", "300,390,N2\n690,30,W\n720,480,N2")
    assert "700.000,10.000,RERA" in export("csv", rows=rows).read_text()
    assert "scored wake now covers 1 accepted RERA" in capsys.readouterr().err


def test_a_review_beside_the_report_is_found(scored, tmp_path):
    record = scored()
    assert snooze_command("predict", record, "-o", tmp_path / "results", "--report") == 0
    (tmp_path / "results/night.review.AB.csv").write_text(f"onset,duration,event\n{REVIEW}")
    command = ["export", record, "-o", tmp_path / "out", "--format", "csv"]
    assert snooze_command(*command) == 0
    assert (tmp_path / "out/night.rera.csv").read_text().count("RERA") == 2
    # The results of another recording that has the same name are not looked into.
    (tmp_path / "results/.snooze/night.json").write_text("{}")
    assert snooze_command(*command) == 1


def test_a_review_beside_the_report_is_found_after_the_lab_saved_the_recording_again(scored, tmp_path):
    record = scored()
    assert snooze_command("predict", record, "-o", tmp_path / "results", "--events", "csv") == 0
    row = f"600,15,listed RERA accepted,samples-{identity.of_signals(open_record(record))}"
    (tmp_path / "results/night.review.AB.csv").write_text(f"onset,duration,event,recording\n{row}\n")
    signals = edfio.read_edf(record, lazy_load_data=False).signals
    record.unlink()
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(5, None, "Lights off")]).write(record)
    assert snooze_command("export", record, "-o", tmp_path / "out", "--format", "csv") == 0
    assert (tmp_path / "out/night.rera.csv").read_text().count("RERA") == 1


@pytest.mark.parametrize(("flags", "status"), [([], 1), (["--with-scoring"], 0), (["--undecided"], 0)])
def test_an_export_says_where_its_review_was_or_where_it_looked(scored, tmp_path, capsys, flags, status):
    reports = tmp_path / "far/away/reports"
    reports.mkdir(parents=True)
    (reports / "night.review.AB.csv").write_text(f"onset,duration,event\n{REVIEW}")
    command = ["export", scored(), "--format", "csv", *flags, "-o"]
    assert snooze_command(*command, tmp_path / "out") == status
    said = capsys.readouterr().err
    assert f"has no review in {tmp_path}, {tmp_path / 'out'}" in said and "with --reviews" in said
    for more in ([reports], [tmp_path / "out", "--reviews", reports, "--scoring", tmp_path / "night.csv"]):
        assert snooze_command(*command, *more) == 0
        said = capsys.readouterr().err
        assert f"review found in {reports}\n" in said and "has no review" not in said


def test_a_night_without_a_review_says_what_to_do(scored, tmp_path, capsys):
    assert snooze_command("export", scored(), "-o", tmp_path, "--format", "csv") == 1
    assert "has no review" in capsys.readouterr().err
