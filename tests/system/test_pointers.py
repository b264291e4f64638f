"""Git LFS and git-annex pointers in place of files."""

import shutil

import pytest

from helpers import snooze_command
from snooze import read_record
from snooze.downloads import winner
from snooze.errors import SnoozeError
from snooze.records.formats import open_record
from snooze.system.pointers import pointer_kind

LFS = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 135000000\n"
OBJECT = "../.git/annex/objects/Xk/7f/MD5E-s135--0a.mat/MD5E-s135--0a.mat"
POINTERS = {
    "LFS": ("Git LFS", lambda path: path.write_text(LFS)),
    "unlocked": ("git-annex", lambda path: path.write_text("/annex/objects/MD5E-s135--0a.mat\n")),
    "locked": ("git-annex", lambda path: path.symlink_to(OBJECT)),
    "locked, from a zip": ("git-annex", lambda path: path.write_text(OBJECT)),
}


@pytest.fixture(params=POINTERS)
def put_pointer(request):
    """Gives a function that puts a pointer at a path, and returns the words that should name it."""
    kind, write = POINTERS[request.param]

    def put(path):
        path.unlink(missing_ok=True)
        write(path)
        return f"{path.name}: is a {kind} pointer"

    return put


def test_a_pointer_in_place_of_signals_is_named(record, tmp_path, put_pointer):
    folder = shutil.copytree(record.parent, tmp_path / "clone")
    with pytest.raises(SnoozeError, match=put_pointer(folder / f"{record.name}.mat")):
        open_record(folder)


@pytest.mark.parametrize("ending", [".hea", "-arousal.mat", ".arousal"])
def test_a_pointer_in_place_of_a_header_or_labels_is_named(record, tmp_path, put_pointer, ending):
    folder = shutil.copytree(record.parent, tmp_path / "clone")
    with pytest.raises(SnoozeError, match=put_pointer(folder / f"{record.name}{ending}")):
        read_record(folder / record.name)


def test_a_pointer_in_a_folder_of_edf_files_is_named(tmp_path, put_pointer, capsys):
    words = put_pointer(tmp_path / "night.edf")
    assert snooze_command("predict", tmp_path, "-o", tmp_path / "out") == 1
    assert words in capsys.readouterr().err


def test_a_pointer_in_place_of_the_winners_weights_is_named(tmp_path, put_pointer, capsys):
    words = put_pointer(tmp_path / next(iter(winner.SHA256)))
    assert snooze_command("download", "winner", "--from", tmp_path) == 1
    assert words in capsys.readouterr().err


def test_a_fetched_file_and_other_small_files_are_no_pointers(tmp_path):
    fetched = tmp_path / "night" / "night.mat"
    fetched.parent.mkdir()
    fetched.symlink_to(OBJECT)
    (tmp_path / OBJECT[3:]).parent.mkdir(parents=True)
    (tmp_path / OBJECT[3:]).write_bytes(b"\x1e\0\0\0")
    (tmp_path / "notes.txt").write_text(f"A pointer looks like this:\n{LFS} or {OBJECT}")
    (tmp_path / "broken").symlink_to("elsewhere")
    others = [fetched, tmp_path, *(tmp_path / name for name in ("notes.txt", "broken", "absent"))]
    assert [pointer_kind(path) for path in others] == [None] * 5
