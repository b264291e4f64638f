"""Laying an answer's values on the night."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snooze import Recording, SnoozeError
from snooze.inference.rates import on_samples, split_rate

# Like most real nights, it is no whole number of epochs or of seconds.
NIGHT = Recording("night", {}, 200 * 1217 + 77)


def ramp(count):
    return (np.arange(count) % 997 / 1000).astype(np.float32)


def expected(values, step, night=NIGHT):
    return values[np.minimum(np.arange(night.sample_count) // step, len(values) - 1)]


@given(st.integers(60_000, 400_000), st.sampled_from([1, 2, 64, 100, 200, 1000, 6000]), st.integers(0, 5000))
def test_values_at_a_stated_rate_start_with_the_night_however_they_are_trimmed_or_padded(samples, step, more):
    night = Recording("night", {}, samples)
    values = ramp(samples // step + more)
    placed, notes = on_samples(values, 200 / step, night)
    np.testing.assert_array_equal(placed, expected(values, step, night))
    assert notes == []


@pytest.mark.parametrize("step", [1, 4, 200, 256, 1000, 6000])
@pytest.mark.parametrize("rounded", [np.floor, np.ceil])
def test_the_one_round_step_that_fits_needs_no_rate(step, rounded):
    values = ramp(int(rounded(NIGHT.sample_count / step)))
    placed, notes = on_samples(values, None, NIGHT)
    np.testing.assert_array_equal(placed, expected(values, step))
    assert notes == []


def test_any_other_length_is_stretched_with_a_warning_that_gives_the_shift():
    values = ramp(1200)
    placed, (note,) = on_samples(values, None, NIGHT)
    np.testing.assert_array_equal(placed, values[np.arange(NIGHT.sample_count) * 1200 // NIGHT.sample_count])
    assert (
        "if they are 1 s apart, that shifts the night's end by 17.4 s" in note.text and "@RATE" in note.text
    )


def test_the_shift_of_trimmed_samples_is_by_the_nights_rate():
    assert "by 17.4 s" in on_samples(ramp(240_000), None, NIGHT)[1][0].text


def test_padding_may_hold_anything():
    values = np.r_[ramp(1218), np.nan, -1]
    np.testing.assert_array_equal(on_samples(values, 1, NIGHT)[0], expected(values[:1218], 200))


def test_more_than_a_last_window_is_never_filled_in_silence():
    assert on_samples(ramp(1200), 1, NIGHT)[1] == []
    assert "cover 1150 s of the night's 1217.38 s" in on_samples(ramp(1150), 1, NIGHT)[1][0].text


@pytest.mark.parametrize(
    ("values", "rate", "said"),
    [
        (ramp(41), 1, "cover 41 s .* check the rate"),
        (ramp(2**18), None, "state how many values"),
        (ramp(1218), 0, "states the rate 0"),
        (ramp(1218), "1", "states the rate '1'"),
        (ramp(1218), np.nan, "states the rate nan"),
        (ramp(1218) + 1, 1, "holds 1.001 at index 1"),
        (ramp(1218)[None], 1, r"has the shape \(1, 1218\)"),
    ],
)
def test_what_cannot_be_placed_is_refused(values, rate, said):
    with pytest.raises(ValueError, match=said):
        on_samples(values, rate, NIGHT)


def test_a_rate_is_a_number_or_a_fraction_and_a_folder_may_have_an_at_sign(tmp_path):
    typed = ["1", "0.5", "1/30", "0.0333", "0.3", "12.8"]
    assert [split_rate(f"a@{text}")[1] for text in typed] == [1, 0.5, 1 / 30, 1 / 30, 0.3, 12.8]
    (tmp_path / "run@2").mkdir()
    assert split_rate(f"{tmp_path}/run@2") == (f"{tmp_path}/run@2", None)
    for text in ("0", "-1", "fast", "1/0", ""):
        with pytest.raises(SnoozeError, match="values a second"):
            split_rate(f"a@{text}")
