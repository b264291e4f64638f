"""What a night's outputs are called."""

from helpers import full_disk, snooze_command
from snooze.cohort.names import claim_names


def test_a_full_disk_does_not_cost_a_night_its_name(record, tmp_path):
    with full_disk(0):
        assert snooze_command("predict", record, "-o", tmp_path / "out") == 1
    assert snooze_command("predict", record, "-o", tmp_path / "out") == 0
    assert [path.name for path in tmp_path.glob("out/*.vec")] == ["sim900-0001.vec"]


def test_a_night_gets_back_the_name_that_an_empty_claim_took(record, tmp_path):
    header = record.with_suffix(".hea")
    claims = tmp_path / "out/.snooze"
    claims.mkdir(parents=True)
    (claims / "sim900-0001.record").touch()
    (claims / "sim900-0001_sim900-0001.record").write_text(str(header))
    for _ in range(2):
        assert claim_names([header], tmp_path / "out") == {header: "sim900-0001"}
