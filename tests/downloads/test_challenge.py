"""snooze download, against a loopback server with PhysioNet's layout."""

import shutil
import socket
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import BIN, run_command, snooze_command
from snooze.downloads import challenge, transfer
from snooze.errors import SnoozeError
from snooze.records.provenance import CHALLENGE, OTHER, provenance_of
from snooze.system.files import sha256

RECORDS = {"training": ["tr03-0005", "tr03-0029", "tr04-0001"], "test": ["te01-0001"]}
SIGNALS = "tr03-0005.mat"


def list_checksums(folder, name):
    files = sorted(folder.rglob("t[re]??-*.*"))
    (folder / name).write_text("".join(f"{sha256(path)}  {path.relative_to(folder)}\n" for path in files))


@pytest.fixture
def site(server, tmp_path):
    server.folder, random = tmp_path / "site", np.random.default_rng(0)
    for part, names in RECORDS.items():
        for name in names:
            (server.folder / part / name).mkdir(parents=True)
            for ending in (".hea", ".mat", ".arousal", "-arousal.mat")[: 4 if part == "training" else 2]:
                content = random.bytes(900_000 if ending == ".mat" else 300)
                (server.folder / part / name / f"{name}{ending}").write_bytes(content)
        (server.folder / part / "RECORDS").write_text("".join(f"{name}/\r\n" for name in names))
        list_checksums(server.folder / part, "SHA256SUMS")
    list_checksums(server.folder, "SHA256SUMS.txt")
    return server


@pytest.fixture
def download(site, tmp_path, capsys):
    def run(*wanted):
        status = snooze_command("download", *wanted, "--from", site.url, "-o", tmp_path / "out")
        printed = capsys.readouterr()
        files = [path for path in (tmp_path / "out").rglob("*") if path.is_file() and path.name[0] != "."]
        for path in files:
            assert path.read_bytes() == (site.folder / path.relative_to(tmp_path / "out")).read_bytes()
        return SimpleNamespace(
            status=status, said=printed.err, out=printed.out, files={f.name for f in files}
        )

    return run


def ranges(site):
    return [asked for name, asked in site.requests if name == SIGNALS]


@pytest.mark.parametrize(
    ("wanted", "count"),
    [(["training"], 12), (["training", "--first", 2], 8), (["test"], 2), (["tr04-0001", "te01-0001"], 6)],
)
def test_parts_and_records_arrive_in_the_challenges_layout(download, wanted, count):
    done = download(*wanted)
    assert (done.status, len(done.files)) == (0, count)
    assert "0:00:00 left" in done.said


def test_only_what_is_absent_or_wrong_is_fetched_again(download, site, tmp_path):
    download("training")
    (tmp_path / "out/training/tr03-0005" / SIGNALS).write_bytes(b"half")
    site.requests.clear()
    assert download("training").status == 0
    # This site has no table of ages, so that is looked for again.
    assert [name for name, _ in site.requests] == [
        "RECORDS",
        "SHA256SUMS",
        SIGNALS,
        "SHA256SUMS.txt",
        "age-sex.csv",
    ]


def test_cut_connections_go_on_from_where_they_were(download, site):
    site.faults[SIGNALS] = ["cut"] * 9
    assert download("tr03-0005").status == 0
    starts = [int(asked[6:-1]) for asked in ranges(site)[1:]]
    assert len(starts) == 9 and starts == sorted(set(starts))


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults", [[503, 503, 500], ["cut", "no range"], ["wrong bytes"], ["cut", "wrong bytes"]]
)
def test_passing_faults_are_overcome(download, site, faults):
    site.faults[SIGNALS], site.faults["RECORDS"] = list(faults), [503]
    done = download("training")
    assert (done.status, len(done.files), len(ranges(site))) == (
        0,
        12,
        len(faults) + ("no range" not in faults),
    )


def test_pauses_double_and_a_server_that_asks_for_one_gets_it(site, tmp_path, monkeypatch):
    client, pauses = challenge.Client(), []
    monkeypatch.setattr(client._stopped, "wait", pauses.append)
    site.faults["RECORDS"] = [503, 503, 503, 429]
    assert client.text(f"{site.url}/test/RECORDS").strip() == "te01-0001/"
    assert pauses == [0.001, 0.002, 0.004, 1]


@pytest.mark.parametrize(
    ("fault", "message"),
    [(404, "answered 404"), (503, "answered 503, 6 times"), ("wrong bytes", "its SHA-256")],
)
def test_a_bad_file_is_named_and_the_rest_go_on(download, site, fault, message):
    site.faults[SIGNALS] = [fault] * 50
    done = download("training")
    assert (done.status, len(done.files), SIGNALS in done.files) == (1, 11, False)
    assert SIGNALS in done.said and message in done.said
    assert "tr03-0005" not in done.out and "tr03-0029" in done.out


def test_a_killed_run_resumes_inside_a_file(download, site, tmp_path):
    site.faults[SIGNALS] = ["stall"]
    part = tmp_path / "out/training/tr03-0005" / f".{SIGNALS}.part"
    command = [BIN / "snooze", "download", "tr03-0005", "--from", site.url, "-o", tmp_path / "out"]
    with subprocess.Popen(command) as process:
        while not (part.exists() and part.stat().st_size):
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    held = part.stat().st_size
    assert not part.with_name(SIGNALS).exists()
    assert download("tr03-0005").status == 0
    assert ranges(site) == [None, f"bytes={held}-"] and not part.exists()


def test_a_file_that_was_whole_but_not_yet_named_is_not_fetched_again(download, site, tmp_path):
    (folder := tmp_path / "out/training/tr03-0005").mkdir(parents=True)
    shutil.copy(site.folder / "training/tr03-0005" / SIGNALS, folder / f".{SIGNALS}.part")
    assert SIGNALS in download("tr03-0005").files
    assert ranges(site) == ["bytes=900000-"]


def test_free_space_is_checked_first(download, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2_000_000))
    done = download("training")
    assert (done.status, done.files) == (1, set())
    assert "needs 2.7 MB and the disk has 2.0 MB" in done.said


@pytest.mark.parametrize("name", ["../../escaped/", "/escaped/", "..\\escaped", "a/../../../escaped"])
def test_a_listed_path_cannot_leave_the_folder(download, site, tmp_path, name):
    (site.folder / "test/RECORDS").write_text(f"{name}\nte01-0001/\n")
    done = download("test")
    assert (done.status, len(done.files)) == (1, 2) and "could leave the output folder" in done.said
    assert not any("escaped" in name for name, _ in site.requests)


def test_nothing_is_fetched_without_a_checksum(download, site):
    assert "tr09-9999: is not in the list of checksums" in download("tr09-9999").said
    (site.folder / "training/SHA256SUMS").unlink()
    assert download("tr03-0029").status == 0
    (site.folder / "SHA256SUMS.txt").unlink()
    done = download("tr03-0005")
    assert done.status == 1 and "has no list of checksums" in done.said and SIGNALS not in done.files


def test_the_second_source_serves_when_the_first_is_down(site, tmp_path, monkeypatch):
    monkeypatch.setattr(challenge, "SOURCES", (site.url, site.url))
    site.faults["RECORDS"] = [503] * 6
    assert snooze_command("download", "test", "-o", tmp_path / "out") == 0


@pytest.mark.parametrize("wanted", [["../x"], ["winner", "training"], ["trainig"], ["winner", "--first", 1]])
def test_wrong_requests_are_refused_before_any_connection(download, site, wanted):
    assert snooze_command("download", *wanted, "--from", site.url) == 2
    assert not site.requests


@pytest.mark.slow
def test_next_sh_runs_the_winner_on_a_downloaded_record(site, reference, winner, tmp_path, monkeypatch):
    folder = site.folder / "test/te01-0001"
    shutil.copyfile(reference / "parity/px-0001.mat", folder / "te01-0001.mat")
    header = (reference / "parity/px-0001.hea").read_text()
    (folder / "te01-0001.hea").write_text(header.replace("px-0001", "te01-0001"))
    list_checksums(folder.parent, "SHA256SUMS")
    record = run_command(
        "snooze", "download", "te01-0001", "--from", site.url, cwd=tmp_path, check=True
    ).stdout
    monkeypatch.setenv("SNOOZE_METHOD", "winner")
    run_command("next.sh", record.strip(), cwd=tmp_path, check=True)
    expected = np.loadtxt(reference / "parity" / "px-0001.expected.vec.gz")
    assert np.abs(np.loadtxt(tmp_path / "te01-0001.vec") - expected).max() <= 0.002


@pytest.mark.slow
def test_two_downloads_into_one_folder_both_end_with_the_right_file(site, tmp_path):
    site.faults[SIGNALS] = ["slow"] * 4
    command = [BIN / "snooze", "download", "tr03-0005", "--from", site.url, "-o", tmp_path / "out"]
    assert [one.wait(120) for one in [subprocess.Popen(command) for _ in range(2)]] == [0, 0]
    place = f"training/tr03-0005/{SIGNALS}"
    assert sha256(tmp_path / "out" / place) == sha256(site.folder / place) and len(ranges(site)) == 1
    assert not [path for path in (tmp_path / "out").rglob(".*") if path.suffix != ".source"]


@pytest.mark.slow
def test_two_downloads_of_the_winner_both_end_well(server, reference, tmp_path):
    server.folder = reference / "published-drcnn"
    command = [BIN / "snooze", "download", "winner", "--from", server.url]
    assert [one.wait(240) for one in [subprocess.Popen(command) for _ in range(2)]] == [0, 0]
    assert snooze_command("models", "winner") == 0
    assert [path.name for path in (tmp_path / "snooze-home/models").iterdir()] == ["winner"]


def test_the_checksum_is_that_of_the_file_on_the_disk(site, tmp_path):
    place, target, spoilt = f"training/tr03-0005/{SIGNALS}", tmp_path / SIGNALS, []

    def spoil_once(held):
        if held > 200_000 and not spoilt:
            with (tmp_path / f".{SIGNALS}.part").open("ab") as file:
                spoilt.append(file.write(b"another writer"))

    challenge.Client().fetch(f"{site.url}/{place}", target, sha256(site.folder / place), spoil_once)
    assert spoilt and sha256(target) == sha256(site.folder / place)


@pytest.mark.parametrize("faults", [["cut", "empty"], ["cut, no length"] * 2])
def test_an_empty_or_unmeasured_reply_loses_no_bytes(download, site, faults):
    site.faults[SIGNALS] = list(faults)
    assert download("tr03-0005").status == 0
    starts = [int(asked[6:-1]) for asked in ranges(site)[1:]]
    assert len(starts) == 2 and 0 < starts[0] <= starts[1]


def test_an_empty_list_of_records_is_an_error(download, site):
    (site.folder / "test/RECORDS").write_text("")
    done = download("test")
    assert done.status == 1 and "RECORDS list is empty" in done.said


def test_a_dead_proxy_is_named_without_its_password(download, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        proxy = f"127.0.0.1:{unused.getsockname()[1]}"
        monkeypatch.setenv("http_proxy", f"http://me:secret@{proxy}")
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.setenv("NO_PROXY", "")
        done = download("test")
    assert done.status == 1 and f"the proxy {proxy} did not answer" in done.said and "secret" not in done.said


def test_a_date_to_retry_after_is_honoured(site, monkeypatch):
    client, pauses = challenge.Client(), []
    monkeypatch.setattr(client._stopped, "wait", pauses.append)
    site.faults["RECORDS"] = ["date"]
    client.text(f"{site.url}/test/RECORDS")
    assert 10 < pauses[0] <= 40


def test_a_record_is_the_challenges_by_its_download_and_not_by_its_name(download, site, tmp_path):
    download("tr03-0005")
    header = "training/tr03-0005/tr03-0005.hea"
    assert [provenance_of(place / header) for place in (tmp_path / "out", site.folder)] == [CHALLENGE, OTHER]


def test_a_block_for_too_many_requests_is_waited_out(server, tmp_path, monkeypatch, capsys):
    server.folder = tmp_path
    (tmp_path / "clip").write_text("samples")
    server.faults["clip"] = [429] * 30
    client = transfer.Client()
    pauses = []
    monkeypatch.setattr(client._stopped, "wait", pauses.append)
    assert client.text(f"{server.url}/clip") == "samples"
    assert sum(pauses) > 1800
    assert capsys.readouterr().err.count("asks for fewer requests") == 1
    server.faults["clip"] = [429] * 200
    with pytest.raises(SnoozeError, match="for two hours"):
        client.text(f"{server.url}/clip")
