"""Split tables in the layouts that people publish."""

import json

import pytest

from snooze import SnoozeError
from snooze.cohort.splits import GivenSplits

NAMES = [f"sim9-000{number}" for number in (1, 2, 3, 4)]


@pytest.mark.parametrize(
    ("case", "part"),
    [("a-column-for-each-part", "test"), ("folds-from-zero", "1"), ("the-word-training", "test")],
)
def test_published_layouts(reference, case, part):
    splits = GivenSplits.read(reference / f"split-cases/{case}.csv", NAMES)
    assert splits.part(part) == NAMES[2:]
    assert splits.part("0" if part == "1" else "train")[0] == NAMES[0]


@pytest.mark.parametrize(
    "text",
    [
        "id;set\nsim9-0001.hea;Train\ntraining\\sim9-0002\\;VAL\nsim9-0003/;testing\n",
        ",Test,Training set,dev\n0,sim9-0003,sim9-0001,sim9-0002\n",
        json.dumps({"training": ["sim9-0001/"], "val": ["sim9-0002"], "test": ["data/sim9-0003.mat"]}),
    ],
)
def test_other_spellings_of_parts_and_records(tmp_path, text):
    path = tmp_path / ("splits.json" if text.startswith("{") else "splits.csv")
    path.write_text(text)
    splits = GivenSplits.read(path, NAMES)
    assert [splits.part(part) for part in ("train", "validation", "test")] == [[name] for name in NAMES[:3]]


def test_folds_keep_their_numbers(tmp_path):
    (tmp_path / "folds.csv").write_text("record,fold\nsim9-0001,5\nsim9-0002,2\n")
    splits = GivenSplits.read(tmp_path / "folds.csv", NAMES)
    assert splits.part("2") == ["sim9-0002"]
    with pytest.raises(SnoozeError, match="choose a part with --part: 2, 5"):
        splits.part("1")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("train,test\nsim9-0001,sim9-0001\n", "sim9-0001 is on both sides"),
        ("train,test,spare\nsim9-0001,sim9-0002,sim9-0003\n", "'spare' holds records"),
        ("record,set\nsim9-0001,train\nsim9-0001/,test\n", "line 3 names sim9-0001 a second time"),
        ("record,set\nsim9-0001,not train\n", "line 2 has 'not train'"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, said):
    (tmp_path / "splits.csv").write_text(text)
    with pytest.raises(SnoozeError, match=said):
        GivenSplits.read(tmp_path / "splits.csv", NAMES)
