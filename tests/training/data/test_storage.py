"""The cache's smaller ways of storing inputs give the very batches that whole inputs give."""

import os

import numpy as np
import pytest

import snooze
from snooze.api import record_reader
from snooze.errors import SnoozeError
from snooze_training.data.cache import Preparer
from snooze_training.data.records import RecordIdentifier
from snooze_training.registry import get_recipe


def cached(method, header, folder, **options):
    source = RecordIdentifier(folder, record_reader())(header)
    preparer = Preparer(get_recipe(method).method, options, folder, 0, 0, 0)
    whole = preparer.method.prepare(snooze.read_record(header), options).astype(np.float16)
    return preparer(source).plain, whole


def assert_the_same(example, whole):
    assert np.array_equal(example.inputs(), whole)
    rows = example.rows_per_step
    padded = np.pad(whole, [(20 * rows, 20 * rows)] + [(0, 0)] * (whole.ndim - 1))
    for start in (
        -15,
        *np.random.default_rng(0).integers(example.step_count - 20, size=30),
        example.step_count - 5,
    ):
        assert np.array_equal(example.inputs(start, start + 20), padded[(start + 20) * rows :][: 20 * rows])


@pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
def test_raw_inputs_are_read_from_the_night_even_where_sensors_were_off(record, tmp_path):
    signal_file = record.with_suffix(".mat")
    samples = np.memmap(signal_file, "<i2", offset=24).reshape(-1, 13)
    samples[40_000:70_000, 2] = 0
    samples[-20_000:] = 0
    samples.flush()
    lines = record.with_suffix(".hea").read_text().splitlines()
    unchecked = [" ".join([*line.split()[:6], "0", *line.split()[7:]]) for line in lines[1:14]]
    record.with_suffix(".hea").write_text("\n".join([lines[0], *unchecked]))
    example, whole = cached("resnet-lstm", record.with_suffix(".hea"), tmp_path / "cache")
    assert_the_same(example, whole)
    assert 0.05 < example.path.stat().st_size / whole.nbytes < 0.25
    os.utime(signal_file, (0, 0))
    with pytest.raises(SnoozeError, match="was changed during training"):
        example.inputs(0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("image", "share"), [("distance", 0.51), ("cwt", 1)])
def test_only_symmetric_images_are_halved(record, tmp_path, image, share):
    example, whole = cached("distance-cnn", record.with_suffix(".hea"), tmp_path / "cache", image=image)
    assert_the_same(example, whole)
    assert example.path.stat().st_size / whole.nbytes == pytest.approx(share, abs=0.01)
