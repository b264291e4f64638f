"""Finding the records in a folder."""

import shutil

import pytest
import scipy.io

from helpers import snooze_command
from snooze.records.paths import find_records


@pytest.fixture
def side_by_side(cohort, tmp_path):
    folder = tmp_path / "flat"
    folder.mkdir()
    for path in cohort.glob("*/*"):
        shutil.copy(path, folder)
    return folder


def test_a_header_that_was_saved_as_text_is_named(side_by_side, tmp_path, capsys):
    (side_by_side / "sim900-0002.hea").rename(side_by_side / "sim900-0002.hea.txt")
    assert snooze_command("predict", side_by_side, "-o", tmp_path / "out") == 1
    assert "if sim900-0002.hea.txt is that header, rename it" in capsys.readouterr().err
    assert len(list(tmp_path.glob("out/*.vec"))) == 2


@pytest.mark.parametrize("left", [".mat", "-arousal.mat"])
def test_signals_or_labels_without_their_header_are_named(side_by_side, left):
    for path in side_by_side.glob("sim900-0002*"):
        if path.name != f"sim900-0002{left}":
            path.unlink()
    names = [path.name for path in find_records([side_by_side])]
    assert names == ["sim900-0001.hea", "sim900-0002", "sim900-0003.hea"]


def test_other_files_are_taken_for_no_record(side_by_side):
    scipy.io.savemat(side_by_side / "features.mat", {"alpha": [1.0]})
    (side_by_side / "labels").mkdir()
    shutil.move(side_by_side / "sim900-0001-arousal.mat", side_by_side / "labels")
    (side_by_side / "sim900-0003.mat").rename(side_by_side / "third.dat")
    header = side_by_side / "sim900-0003.hea"
    header.write_text(header.read_text().replace("sim900-0003.mat", "third.dat"))
    assert len(find_records([side_by_side])) == 3
