"""Format 3: several people's decisions, wherever their files are, and what the lab made of them."""

import csv
import tracemalloc

import edfio
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import SCORING, analysed, indices, snooze_command
from snooze import SnoozeError
from snooze.inference.estimates import Estimates
from snooze.lab.night.night import NightOptions, analyse
from snooze.lab.review.decisions import REMOVED, STATES, Decision, Rera
from snooze.lab.review.differences import id_of_scoring
from snooze.lab.review.union import reras_of
from snooze.records import identity
from snooze.records.formats import open_record

pytestmark = pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
HEADINGS = "onset,duration,event,source,scorer,decided,id,replaces,rera,recording,format"
FIVE = (400, 600, 700, 900, 1000)


@pytest.fixture
def save(scored, tmp_path):
    """Writes decisions, each as (id, onset, state, scorer, minute) and then what it replaces."""
    digest = identity.of_signals(open_record(scored()))

    def write(name, *decisions, offered=None):
        lines = [
            f"{onset},15,listed RERA {state},model,{scorer},2026-01-01T10:{minute:02d}:00.000Z,{own},"
            f"{' '.join(replaces)},offered {offered or onset:.3f} to "
            f"{(offered or onset) + 15:.3f},samples-{digest},3"
            for own, onset, state, scorer, minute, *replaces in decisions
        ]
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("\n".join([HEADINGS, *lines, ""]))
        return tmp_path / name

    return write


def rera_index(record, **options):
    return indices(analysed(record, reras=[], **options))[2]


def test_two_scorers_who_differ_unseen_are_disputed_until_one_decides_in_sight_of_both(scored, save):
    save("night.review.csv", ("a", 600, "accepted", "AB", 1), ("b", 700, "accepted", "AB", 2))
    save("night.review (1).csv", ("c", 600, "rejected", "CD", 3), ("d", 900, "accepted", "CD", 4))
    night = analysed(scored(), reras=[])
    assert [rera.state for rera in night.reras] == ["disputed", "accepted", "accepted"]
    assert indices(night)[2][1] == "estimated"
    assert "accepted by AB, rejected by CD" in night.summary["warnings"]
    assert [rera.state for rera in analysed(scored(), reras=[], scorer="cd").reras] == [
        "rejected",
        "not reviewed",
        "accepted",
    ]
    save("night.review (2).csv", ("e", 600, "rejected", "AB", 5, "a", "c"))
    assert rera_index(scored()) == (8, "scored")


def test_two_scorers_who_give_a_rera_different_edges_differ(scored, save):
    save("night.review.AB.csv", ("a", 600, "accepted", "AB", 1))
    save("night.review.CD.csv", ("b", 601, "accepted", "CD", 2), offered=600)
    night = analysed(scored(), reras=[])
    assert [rera.state for rera in night.reras] == ["disputed"] and indices(night)[2] == (4, "estimated")
    assert "by AB from 600.0 to 615.0 s, accepted by CD from 601.0" in night.summary["warnings"]


def test_a_decision_that_was_saved_before_and_after_it_was_signed_is_one(scored, save):
    save("night.review.unnamed-x1.csv", ("a", 600, "accepted", "unnamed x1", 1))
    save("night.review.AB.csv", ("a", 600, "accepted", "AB", 1))
    assert [rera.scorer for rera in analysed(scored(), reras=[]).reras] == ["AB"]


def test_a_settled_difference_outlasts_the_labs_other_changes(scored, save):
    save("night.review.csv", ("a", 600, "accepted", "AB", 1), ("b", 700, "accepted", "AB", 1))
    save("night.review.AB.csv", ("c", 600, "accepted", "AB", 2, "a", "lab-604.0-619.0"))
    rows = f"{SCORING}700,15,RERA\n1000,15,Hypopnea\n"
    assert rera_index(scored(f"{rows}604,15,RERA\n")) == (8, "scored")
    assert rera_index(scored(f"{rows}608,15,RERA\n")) == (8, "estimated")


@pytest.mark.parametrize(("row", "index"), [("618,5", 4), ("615,5", 4), ("618,15", 8), ("625,5", 8)])
def test_an_accepted_rera_whose_arousal_the_lab_calls_a_rera_counts_once(scored, save, row, index):
    save("night.review.csv", ("a", 600, "accepted", "AB", 1))
    assert rera_index(scored(f"{SCORING}{row},RERA Arousal\n")) == (index, "scored")


def test_a_decided_candidate_keeps_its_peak(scored, save):
    arousal = np.zeros(240_000)
    arousal[598 * 200 : 625 * 200] = np.linspace(0.6, 0.9, 27 * 200)
    estimates = Estimates("m", arousal, {}, {"arousal": "m"}, {"arousal": 0.5})
    save("night.review.csv", ("a", 600, "rejected", "AB", 1))
    (rera,) = analyse(snooze.read_record(scored()), estimates, NightOptions()).reras
    assert (rera.state, rera.peak_probability) == ("rejected", 0.9)


def test_a_moved_reras_old_place_stays_closed_and_an_undone_addition_hides_nothing(scored, save):
    save("night.review.csv", ("a", 700, "accepted", "AB", 1), offered=600)
    path = save("night.review (1).csv", ("b", 900, "accepted", "AB", 2), ("c", 900, "removed", "AB", 3, "b"))
    path.write_text(path.read_text().replace("offered 900.000 to 915.000", "added b"))
    night = analysed(scored(), reras=[(598, 625), (898, 925)])
    assert [(rera.without_margins[0], rera.state) for rera in night.reras] == [
        (700, "accepted"),
        (900, "not reviewed"),
    ]


@given(
    st.lists(st.tuples(st.integers(0, 4), st.sampled_from([*STATES, REMOVED]), st.sampled_from("AB"))),
    st.randoms(),
)
def test_order_and_copies_change_nothing_and_each_persons_last_word_stands(made, random):
    decisions = [
        Decision(
            Rera(30 * place, 30 * place + 15, state, has_margins=False), str(time), str(place), scorer, time
        )
        for time, (place, state, scorer) in enumerate(made, 1)
    ]
    shuffled = random.sample(decisions * 2, 2 * len(decisions))
    found = reras_of(shuffled)[0]
    assert found == reras_of(decisions)[0]
    for place in range(5):
        last_words = set({scorer: state for own, state, scorer in made if own == place}.values()) - {
            "not reviewed"
        }
        expected = ["disputed"] if len(last_words) > 1 else list(last_words - {REMOVED})
        assert [
            rera.state for rera in found if rera.start == 30 * place and rera.state != "not reviewed"
        ] == expected


@pytest.mark.slow
def test_the_memory_for_joining_grows_with_the_rows():
    decisions = [
        Decision(Rera(15 * row, 15 * row + 22, "accepted"), str(row), str(row), "AB", row)
        for row in range(6000)
    ]
    tracemalloc.start()
    reras = reras_of(decisions)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(reras) == 6000 and peak < 5000 * len(reras)


def test_a_review_survives_new_annotations_and_an_anonymised_header(scored, save, tmp_path):
    save("night.review.csv", ("a", 600, "accepted", "AB", 1))
    record = scored()
    edf = edfio.read_edf(record, lazy_load_data=False)
    record.unlink()
    edf = edfio.Edf(
        edf.signals, annotations=[edfio.EdfAnnotation(5, None, "Lights off")], data_record_duration=5
    )
    edf.write(record)
    assert rera_index(record) == (4, "scored")
    edf.signals[0].update_data(edf.signals[0].data[::-1])
    edf.write(record)
    with pytest.raises(SnoozeError, match="another recording"):
        snooze.read_record(record)


@pytest.mark.parametrize(
    ("changes", "count", "words"),
    [
        ({600: None, 700: None}, 3, "accepted at 700.0 s, but the lab's scoring lacks it"),
        ({600: "604,15,RERA"}, 5, "has it from 604.0 to 619.0 s"),
        ({600: "650,15,RERA"}, 5, "has it from 650.0 to 665.0 s"),
        ({600: "1100,15,RERA"}, 5, "accepted at 600.0 s, but the lab's scoring lacks it"),
        ({600: "600,15,Hypopnea"}, 4, "has it as an apnea or a hypopnea"),
    ],
)
def test_what_the_lab_changed_after_an_import_is_named_until_it_is_settled(
    scored, save, tmp_path, changes, count, words
):
    save("night.review.csv", *((f"d{onset}", onset, "accepted", "AB", 1) for onset in FIVE))
    imported = {onset: f"{onset},15,RERA" for onset in FIVE}
    assert rera_index(scored(SCORING + "\n".join(imported.values()))) == (20, "scored")
    record = scored(SCORING + "\n".join(filter(None, (imported | changes).values())))
    night = analysed(record, reras=[])
    assert indices(night)[2][1] == "estimated"
    assert words in night.summary["warnings"]
    (tmp_path / "lab.toml").write_text("prefer_lab = true")
    assert rera_index(record, options=tmp_path / "lab.toml") == (4 * count, "scored")
    labs_id = id_of_scoring(snooze.read_record(record).scoring)
    in_sight = [(f"e{onset}", onset, "accepted", "AB", 2, f"d{onset}", labs_id) for onset in changes]
    save("night.review (1).csv", *in_sight)
    assert rera_index(record)[1] == "scored"


def test_reviews_are_collected_from_the_results_and_a_named_folder(scored, save, tmp_path):
    save("results/anything.csv", ("a", 600, "accepted", "AB", 1))
    save("downloads/other.review.csv", ("b", 700, "accepted", "AB", 2))
    foreign = save("downloads/night.review.csv", ("c", 900, "accepted", "AB", 2))
    foreign.write_text(foreign.read_text().replace("samples-", "samples-0"))
    summary = tmp_path / "results" / "summary.csv"
    options = ["--reviews", tmp_path / "downloads", "--threshold", 1, "--use-scoring", "--summary", summary]
    assert snooze_command("predict", scored(), "-o", summary.parent, *options) == 0
    (row,) = csv.DictReader(summary.read_text().splitlines())
    assert (row["rera_index"], row["rera_index_source"]) == ("8.0", "scored")


def test_a_review_that_went_through_a_spreadsheet_is_read(scored, save, tmp_path):
    path = save("night.review.csv", ("a", 600, "accepted", "AB", 1))
    rows = list(csv.reader(path.read_text().splitlines()))
    text = path.read_text().replace(",", ";").replace(";3\n", ";3,0\n")
    path.write_text("sep=;\n" + text.replace("2026-01-01T10:01:00.000Z", "01.01.2026 10:01"))
    assert rera_index(scored()) == (4, "scored")
    path.unlink()
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "night.review.xlsx")
    assert rera_index(scored()) == (4, "scored")


def test_a_time_outside_the_night_is_refused_and_shows_in_the_summary(scored, save, tmp_path):
    save("night.review.csv", ("a", 600_000, "accepted", "AB", 1))
    assert (
        snooze_command("predict", scored(), "-o", tmp_path / "out", "--summary", tmp_path / "out/s.csv") == 0
    )
    assert "but the night lasts 1200 s" in (tmp_path / "out/s.csv").read_text()


@pytest.mark.parametrize("headings", ["onset,duration,event", HEADINGS])
def test_a_review_without_rows_says_that_there_were_none(scored, tmp_path, headings):
    (tmp_path / "night.review.csv").write_text(f"{headings}\n")
    assert rera_index(scored()) == (0, "scored")
