import tarfile
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import savemat
from sklearn.metrics import average_precision_score, roc_auc_score

from helpers import run_command
from score2018 import Challenge2018Score, main
from snooze import SnoozeError
from snooze.metrics.counts import Counts
from snooze.metrics.uncertainty import as_rows, scores_with_intervals
from snooze.metrics.vec import read_checked, read_levels, read_numbers, to_levels, write_vec

CASES = [
    "above-one", "constant", "crlf-and-spaces", "empty", "exponent-notation", "header-line", "nan",
    "no-final-newline", "no-reference", "on-bin-edges", "three-records", "too-long", "too-short",
]  # fmt: skip


@pytest.fixture(scope="module")
def cases(reference, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    with tarfile.open(reference / "scoring/cases.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    assert {path.name for path in folder.iterdir()} == {*CASES, "reference"}
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_table_and_exit_status_are_the_organisers(cases, case, monkeypatch, capsys):
    def without_error_wording(text):
        lines = text.splitlines()
        return [
            line if not following.endswith("error     error") else ""
            for line, following in zip(lines, [*lines[1:], ""], strict=True)
        ]

    monkeypatch.chdir(cases)
    status = main(
        ["-r", "reference", *sorted(f"{case}/{path.name}" for path in (cases / case).glob("*.vec"))]
    )
    assert without_error_wording(capsys.readouterr().out) == without_error_wording(
        (cases / case / "stdout.txt").read_text()
    )
    assert status == int((cases / case / "exit-status.txt").read_text())


def test_the_script_looks_in_training_by_default(cohort, night, tmp_path):
    (tmp_path / "training").symlink_to(cohort)
    write_vec(tmp_path / f"{night.name}.vec", (night.labels.arousals > 0).astype(np.float32))
    finished = run_command("score2018.py", f"{night.name}.vec", "absent.vec", cwd=tmp_path)
    assert finished.stdout.endswith("Overall      1.000000  1.000000\n")
    assert finished.returncode == 1


@given(
    st.lists(st.tuples(st.sampled_from([-1, 0, 1]), st.integers(0, 1000)), max_size=60), st.integers(0, 60)
)
def test_gross_scores_equal_scikit_learns_however_records_are_split(samples, split):
    truth, levels = np.array([*samples, (0, 300), (1, 400)]).T
    score = Challenge2018Score()
    score.score_record(truth[:split], levels[:split] / 1000)
    score.score_record(list(truth[split:]), list(levels[split:] / 1000))
    scored = truth >= 0
    assert score.gross_auprc() == pytest.approx(average_precision_score(truth[scored], levels[scored]))
    assert score.gross_auroc() == pytest.approx(roc_auc_score(truth[scored], levels[scored]))
    assert Counts.of_levels(truth, levels).auprc == score.gross_auprc()


def test_float32_predictions_beside_an_edge_fall_in_the_bins_of_their_vec():
    edges = (np.arange(1000) / 1000 + 0.0005).astype(np.float32)
    predictions = np.concatenate([edges, np.nextafter(edges, 0), np.nextafter(edges, 1)])
    predictions = predictions[predictions * 16 % 1 != 0]  # printf rounds an exact tie to the even digit
    truth = np.ones(len(predictions), np.int8)
    expected = Counts.of_levels(truth, to_levels(predictions))
    assert np.array_equal(Counts.of(truth, predictions).targets, expected.targets)


def test_input_digits_set_the_bins_and_records_are_kept_by_name():
    coarse, fine = Challenge2018Score(input_digits=1), Challenge2018Score()
    for score in (coarse, fine):
        score.score_record([1, 0], [0.52, 0.48], record_name="a")
        score.score_record([0, 0], [0.1, 0.2], "no targets")
    assert (coarse.record_auroc("a"), coarse.record_auprc("a"), fine.record_auroc("a")) == (0.5, 0.5, 1.0)
    assert np.isnan(fine.record_auprc("no targets"))


@pytest.mark.parametrize("predictions", [[0.5], [0.5, 1.001], [np.nan, 0.5], [-0.001, 0.5]])
def test_a_refused_record_adds_nothing(predictions):
    score = Challenge2018Score()
    with pytest.raises(ValueError, match=r"lengths must match|not a probability"):
        score.score_record([1, 0], predictions)
    assert np.isnan(score.gross_auroc())


def test_memory_does_not_grow_with_the_records():
    score, truth, predictions = Challenge2018Score(), np.arange(10_000) % 2, np.linspace(0, 1, 10_000)
    tracemalloc.start()
    for _ in range(300):
        score.score_record(truth, predictions)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 100_000


def test_intervals_hold_the_score_and_narrow_with_more_records():
    random = np.random.default_rng(0)
    records = [
        Counts.of(truth, (truth * random.random() + random.random(200)) / 2)
        for truth in random.integers(0, 2, (64, 200))
    ]
    (few_low, few_high), (low, high) = (
        scores_with_intervals(as_rows(some))["auprc_interval"] for some in (records[:4], records)
    )
    assert low < sum(records, Counts.empty()).auprc < high
    assert high - low < (few_high - few_low) / 1.5
    assert np.isnan(scores_with_intervals(as_rows(records[:1]))["auprc_interval"]).all()


@given(
    arrays(
        np.float32,
        st.integers(1, 50),
        elements=st.floats(0, 1, width=32) | st.sampled_from([0.0625, 0.1875, 0.5]),
    )
)
def test_a_vec_is_what_savetxt_writes_and_reads_back(tmp_path, probabilities):
    write_vec(tmp_path / "ours.vec", probabilities)
    np.savetxt(tmp_path / "plain.vec", np.abs(probabilities), fmt="%.3f")
    assert (tmp_path / "ours.vec").read_bytes() == (tmp_path / "plain.vec").read_bytes()
    np.testing.assert_array_equal(
        read_levels(tmp_path / "ours.vec"), np.rint(1000 * read_numbers(tmp_path / "ours.vec"))
    )


@given(st.integers(0, 11), st.binary(min_size=1, max_size=1))
def test_the_fast_reader_accepts_only_what_the_plain_one_agrees_with(tmp_path, position, byte):
    content = b"0.125\n1.000\n"
    (tmp_path / "r.vec").write_bytes(content[:position] + byte + content[position + 1 :])
    levels = read_levels(tmp_path / "r.vec")
    assert levels is None or np.allclose(levels / 1000, read_numbers(tmp_path / "r.vec"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0.1\nnan\n", "line 2 is NaN"),
        (b"0.100\n1.001\n", "line 2 is 1.001"),
        (b"0.1\n\n0.2\n", "line 2 is empty"),
        (b"0,1\n0,2\n", "line 1 is '0,1'"),
        ("0.1\n0.2\n".encode("utf-16"), "byte-order mark"),
        (b"0.100\n", "has 1 lines, but the record has 2"),
    ],
)
def test_a_bad_vec_is_named_with_its_line(tmp_path, content, message):
    (tmp_path / "r.vec").write_bytes(content)
    with pytest.raises(SnoozeError, match=message):
        read_checked(tmp_path / "r.vec", 2)


def test_nan_is_never_written(tmp_path):
    with pytest.raises(SnoozeError, match="not a probability"):
        write_vec(tmp_path / "r.vec", np.array([0.5, np.nan]))
    assert not list(tmp_path.iterdir())


def by_the_organisers_rule(nights):
    """Gross AUROC and AUPRC from first principles, in exact fractions and without any of Snooze's code."""
    samples = [
        (label, round(1000 * float(line)))
        for labels, lines in nights
        for label, line in zip(labels, [*lines, *["0"] * len(labels)], strict=False)
        if label >= 0
    ]
    targets, others = ([level for label, level in samples if label == wanted] for wanted in (1, 0))
    auroc = Fraction(sum(2 * (one > other) + (one == other) for one in targets for other in others), 2)
    # Each target adds its share of the recall, at the precision of the threshold that first reaches it.
    precisions = (
        Fraction(sum(one >= level for one in targets), sum(one >= level for _, one in samples))
        for level in targets
    )
    return float(auroc / len(targets) / len(others)), float(sum(precisions) / len(targets))


@pytest.mark.parametrize("seed", range(3))
def test_the_script_agrees_with_an_independent_computation_of_the_rule(seed, tmp_path, capsys):
    random, nights = np.random.default_rng(seed), []
    for name, extra in (("exact", 0), ("short", -60), ("long", 40)):
        labels = random.choice([-1, 0, 1], 300, p=[0.3, 0.5, 0.2])
        values = (0.3 * np.resize(labels, 300 + extra) + random.normal(0.4, 0.3, 300 + extra)).clip(0, 1)
        lines = [f"{value:.{random.integers(1, 4)}f}" for value in values]
        (tmp_path / name).mkdir()
        savemat(
            tmp_path / name / f"{name}-arousal.mat", {"data": {"arousals": labels.astype(float)[:, None]}}
        )
        (tmp_path / f"{name}.vec").write_text("".join(f"{line}\n" for line in lines))
        nights.append((labels.tolist(), lines))
    main(["-r", str(tmp_path), *map(str, tmp_path.glob("*.vec"))])
    rows = {
        line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines() if line.strip()
    }
    for name, own in (
        ("exact", nights[:1]),
        ("short", nights[1:2]),
        ("long", nights[2:]),
        ("Overall", nights),
    ):
        assert list(map(float, rows[name])) == pytest.approx(by_the_organisers_rule(own), abs=1e-6)
