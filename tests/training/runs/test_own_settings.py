from pathlib import Path
from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from snooze.errors import UsageError
from snooze_training.cli.setting_options import sweep
from snooze_training.runs.own_settings import settings_of


def train(
    training,
    validation,
    folder,
    seed,
    *,
    leaves=31,
    rate: float = 1,
    name="a",
    deep=False,
    widths=(8, 16),
    depth: "int | None" = None,
    loss: Literal["l1", "l2"] = "l1",
    table=Path("a"),
    free=None,
    activation=abs,
): ...


SETTINGS = settings_of(train)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("leaves", "-1", -1),
        ("rate", "2", 2.0),
        ("name", "7", "7"),
        ("deep", "True", True),
        ("deep", "false", False),
        ("widths", "[4, 2]", (4, 2)),
        ("widths", "4", (4,)),
        ("depth", "3", 3),
        ("depth", "None", None),
        ("loss", "l2", "l2"),
        ("table", "b.csv", Path("b.csv")),
        ("free", "0.5", 0.5),
        ("free", "relu", "relu"),
    ],
)
def test_a_value_gets_its_parameters_type(name, text, value):
    parsed = SETTINGS[name].parse(text)
    assert parsed == value and type(parsed) is type(value)


@pytest.mark.parametrize(
    ("name", "text"), [("leaves", "1.5"), ("rate", "nan"), ("deep", "2"), ("loss", "l3"), ("widths", "(1,")]
)
def test_a_value_of_another_type_is_refused(name, text):
    with pytest.raises(UsageError, match=f"{name} is .* it must be"):
        SETTINGS[name].parse(text)


def test_defaults_are_recorded_without_addresses():
    assert [SETTINGS[name].default for name in ("widths", "table", "activation")] == [[8, 16], "a", "abs"]


@given(
    st.lists(st.tuples(st.integers(), st.integers()), min_size=1, max_size=4, unique=True),
    st.text("a_/ -", max_size=3),
)
def test_a_sweep_gives_each_combination_a_name_of_its_own(widths, name):
    combinations = sweep([f"widths={','.join(map(str, widths))}", f"name={name},b"], {})
    assert [SETTINGS["widths"].parse(one["widths"]) for one in combinations.values()][::2] == widths
    assert len(combinations) == 2 * len(widths) and not any("/" in suffix for suffix in combinations)
