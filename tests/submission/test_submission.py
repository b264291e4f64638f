"""snooze pack and snooze verify."""

import gzip
import os
import shutil
import sys
import tracemalloc
import zipfile

import numpy as np
import psutil
import pytest

from helpers import ROOT, snooze_command
from snooze.metrics.vec import write_vec
from snooze.submission import pack, sandbox

WRITES = 'yes 0.250 | head -n 240000 > "$1.vec"'
GOOD = {
    "setup.sh": "#!/bin/sh\necho once >> set-up\n",
    "next.sh": f"#!/bin/sh\n{WRITES}\n",
    **dict.fromkeys(["AUTHORS.txt", "LICENSE.txt", "dependencies.txt"], ""),
}


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {
            one.filename: (one.external_attr >> 16 & 0o777, archive.read(one)) for one in archive.infolist()
        }


@pytest.fixture
def verify(tmp_path, cohort, capsys):
    """Verifies a small entry that is not Snooze's: gives the exit status and what was printed."""

    def run(changes, *options):
        with zipfile.ZipFile(tmp_path / "entry.zip", "w") as archive:
            for name, content in (GOOD | changes).items():
                if content is not None:
                    archive.writestr(name, content)
        status = snooze_command("verify", tmp_path / "entry.zip", cohort, *options)
        return status, "".join(capsys.readouterr())

    return run


def test_the_zip_holds_the_entry_and_nothing_else(tmp_path, monkeypatch):
    project = tmp_path / "project"
    for name in ("snooze", "training/snooze_training"):
        shutil.copytree(ROOT / name, project / name)
    for path in filter(lambda path: path.is_file(), ROOT.iterdir()):
        shutil.copy(path, project)
    strays = [
        "training/tr03-0005/tr03-0005.mat",
        "test/te01-0001/x.py",
        ".venv/x.py",
        "snooze/.cache/x.py",
        "x.vec",
    ]
    for stray in strays:
        (project / stray).parent.mkdir(parents=True, exist_ok=True)
        (project / stray).touch()
    write_vec(tmp_path / "vecs" / "te01-0001.vec", np.full(5, 0.25))
    options = ["--method", "wavelet-ann", "--vec", tmp_path / "vecs", "--dry-run"]
    assert snooze_command("pack", "-o", tmp_path / "first.zip", *options) == 0
    monkeypatch.setattr(pack, "PROJECT_ROOT", project)
    os.utime(tmp_path / "vecs" / "te01-0001.vec", (1e9, 1e9))
    assert snooze_command("pack", "-o", tmp_path / "second.zip", *options) == 0

    assert (tmp_path / "first.zip").read_bytes() == (tmp_path / "second.zip").read_bytes()
    found = members(tmp_path / "second.zip")
    assert found["setup.sh"][0] == found["next.sh"][0] == 0o755
    assert (found["models/DEFAULT"][1], found["te01-0001.vec"][1]) == (b"wavelet-ann\n", b"0.250\n" * 5)
    assert {*GOOD, "DRYRUN", "training/snooze_training/pipeline.py", "models/wavelet-ann/card.json"} < set(
        found
    )
    assert not [name for name in found if name in strays or "__pycache__" in name or "models/compact" in name]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.100\nnan\n" * 120_000, "line 2 is NaN"),
        ("0.100\n", "has 1 lines"),
        (None, "no .vec for 1 records"),
    ],
    ids=["NaN", "short", "absent"],
)
def test_a_bad_vec_stops_packing_and_keeps_the_earlier_zip(record, tmp_path, content, message, capsys):
    (tmp_path / "entry.zip").write_text("earlier")
    (tmp_path / "other.vec").write_text("0.100\n")
    if content:
        (tmp_path / f"{record.name}.vec").write_text(content)
    assert snooze_command("pack", "-o", tmp_path / "entry.zip", "--vec", tmp_path, "--records", record) == 1
    assert message in capsys.readouterr().err
    assert (tmp_path / "entry.zip").read_text() == "earlier"


@pytest.mark.slow
def test_packing_memory_is_flat_in_the_number_of_vec_files(tmp_path):
    write_vec(tmp_path / "0.vec", np.linspace(0, 1, 300_000))
    peaks = []
    for count in (1, 2, 30):
        for number in range(1, count):
            shutil.copy(tmp_path / "0.vec", tmp_path / f"{number}.vec")
        tracemalloc.start()
        assert snooze_command("pack", "-o", tmp_path / "entry.zip", "--vec", tmp_path) == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 200_000


@pytest.mark.slow
def test_an_average_with_a_downloaded_model_is_packed_whole(tmp_path, winner):
    assert snooze_command("pack", "-o", tmp_path / "entry.zip", "--method", "winner+compact") == 0
    packed = members(tmp_path / "entry.zip")
    assert packed["models/DEFAULT"][1].split() == [b"winner+compact"]
    for file in winner.iterdir():
        assert packed[f"models/winner/{file.name}"][1] == file.read_bytes()


@pytest.mark.slow
def test_an_offline_entry_with_the_winner_passes_against_the_winners_own_answer(
    reference, winner, tmp_path, capsys
):
    answer = gzip.decompress((reference / "parity" / "px-0001.expected.vec.gz").read_bytes())
    (tmp_path / "px-0001.vec").write_bytes(answer)
    entry = tmp_path / "entry.zip"
    assert snooze_command("pack", "-o", entry, "--method", "winner", "--offline", "--vec", tmp_path) == 0
    assert snooze_command("verify", entry, reference / "parity" / "px-0001") == 0
    assert "ok: matches the zip's .vec" in capsys.readouterr().out


def test_anyones_entry_is_set_up_once_and_sees_only_one_records_two_files(verify):
    looks = '[ "$(echo sim*)" = "$1.hea $1.mat" ] && [ "$(cat set-up)" = once ] &&'
    status, said = verify({"next.sh": f"{looks} {WRITES}", "sim900-0001.vec": "0.250\n" * 240_000})
    assert (status, said.count(" MB  ok"), said.count("matches the zip's .vec")) == (0, 4, 1)
    assert "this runs the code in" in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"AUTHORS.txt": None}, "missing from the zip's root: AUTHORS.txt"),
        ({"next.sh": None}, "missing from the zip's root: next.sh"),
        ({"setup.sh": "#!/bin/sh\r\n"}, "setup.sh has Windows line endings"),
        ({"setup.sh": "echo no compiler; exit 3"}, "no compiler"),
        ({"next.sh": "true", "sim900-0001.vec": "0.250\n" * 240_000}, "wrote no sim900-0001.vec"),
        ({"next.sh": 'echo 0.5 > "$1.vec"'}, "has 1 lines, but the record has 240000 samples"),
        ({"next.sh": WRITES.replace("0.250", "nan")}, "line 1 is NaN"),
        ({"next.sh": f"{WRITES}; kill -SEGV $$"}, "crashed (Segmentation fault"),
        ({"sim900-0002.vec": "0.750\n" * 240_000}, "differs from the zip's sim900-0002.vec by up to 0.500"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_caught(verify, changes, message):
    status, said = verify(changes)
    assert status == 1
    assert message in said and "verdict: FAIL" in said


@pytest.mark.slow
def test_a_hang_is_ended_with_all_that_it_started(verify, tmp_path):
    status, said = verify({"next.sh": f"sleep 600 & echo $! > '{tmp_path}/child'; wait"}, "--time-limit", 1)
    assert (status, said.count("ran past the time limit of 1 s")) == (1, 3)
    child = int((tmp_path / "child").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_the_memory_limit_is_enforced(verify):
    hungry = f"'{sys.executable}' -c 'b\"x\" * 200_000_000'; {WRITES}"
    status, said = verify({"next.sh": hungry}, "--memory-limit", 100)
    assert (status, said.count("went over the memory limit of 100 MB")) == (1, 3)


@pytest.mark.slow
def test_the_network_is_cut_off_or_the_user_is_told(verify, monkeypatch):
    only_loopback = {"next.sh": f'[ "$(readlink /proc/self/ns/net)" != "$OUTER_NETWORK" ] && {WRITES}'}
    if sandbox.without_network():
        monkeypatch.setenv("OUTER_NETWORK", os.readlink("/proc/self/ns/net"))  # noqa: PTH115
        assert verify(only_loopback)[0] == 0
    monkeypatch.setattr(sandbox, "without_network", list)
    assert "does not allow cutting off the network" in verify({})[1]


@pytest.mark.parametrize("path", ["../escaped", "{folder}/escaped", "a/../../escaped", "..\\escaped"])
def test_a_path_that_leaves_the_folder_is_refused_before_anything_runs(verify, tmp_path, path):
    status, said = verify({path.format(folder=tmp_path): "x", "setup.sh": f"touch '{tmp_path}/ran'"})
    assert status == 1 and "leaves the folder" in said
    assert [found.name for found in tmp_path.iterdir()] == ["entry.zip"]


def test_a_file_that_is_no_zip_is_named(record, capsys):
    assert snooze_command("verify", f"{record}.mat", record) == 1
    assert "cannot be read as a zip file" in capsys.readouterr().err


@pytest.mark.slow
def test_an_endless_writer_ends_when_its_pipe_closes(verify):
    loop = 'while :; do echo 0.250; done | head -n 240000 > "$1.vec"'
    assert verify({"next.sh": loop}, "--time-limit", 30)[0] == 0


def test_a_huge_vec_is_refused_before_it_is_expanded(verify, tmp_path):
    status, said = verify({"sim900-0001.vec": "0" * 9_000_000, "setup.sh": f"touch '{tmp_path}/ran'"})
    assert status == 1 and "would expand to 9.0 MB" in said and not (tmp_path / "ran").exists()


def test_an_entry_can_name_its_own_authors(tmp_path):
    (tmp_path / "us.txt").write_text("Our sleep lab\n")
    assert snooze_command("pack", "-o", tmp_path / "entry.zip", "--authors", tmp_path / "us.txt") == 0
    assert zipfile.ZipFile(tmp_path / "entry.zip").read("AUTHORS.txt") == b"Our sleep lab\n"


def test_answers_under_annotations_are_compared_too(verify):
    status, said = verify({"annotations/sim900-0001.vec": "0.750\n" * 240_000})
    assert status != 0
    assert "differs from the zip's sim900-0001.vec by up to 0.500" in said


def test_a_pointer_in_an_entry_is_named(verify):
    pointer = "version https://git-lfs.github.com/spec/v1\n"
    assert "models/best.pt is a Git LFS pointer" in verify({"models/best.pt": pointer})[1]


@pytest.mark.parametrize("isolation", [[], ["env"]], ids=["alone", "after a prefix"])
def test_a_script_without_a_first_line_runs_in_bash(verify, monkeypatch, isolation):
    monkeypatch.setattr(sandbox, "without_network", lambda: isolation)
    only_in_bash = "names=(a b); [[ ${names[1]} == b ]] || exit 1"
    assert verify({"setup.sh": only_in_bash, "next.sh": f"{only_in_bash}; {WRITES}"})[0] == 0
