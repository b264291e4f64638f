"""The night report, as text and in a real browser."""

import datetime as dt
import itertools
import json
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from random import Random

import edfio
import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import snooze
from benchmarks.browser import DRIVER, PROGRAM, chromium
from helpers import ROOT, SCORING, edf_signal, first_samples, read_page, snooze_command, write_edf
from snooze.common.spans import overlapping, runs
from snooze.inference.estimates import estimate
from snooze.inference.model import FrozenModel
from snooze.lab.night.night import NightOptions, analyse
from snooze.records.channels import Signal
from snooze.simulation.challenge_files import write_signals

pytestmark = pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
START = dt.datetime(2021, 3, 4, 23, 50)
LABS_ROWS = "onset,duration,event\n0,30,W\n30,1170,N2\n5,12,Hypopnea\n"
LISTED = "#events tbody tr[data-number]"


@pytest.fixture(scope="module")
def report(night, cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    path = write_edf(folder / "r.edf", night, starttime=START.time())
    scoring = cohort / "sim900-0001/sim900-0001.arousal"
    assert snooze_command("predict", path, "-o", folder, "--report", "--scoring", scoring) == 0
    return folder / "r.html"


@pytest.fixture(scope="module")
def browser():
    if not (PROGRAM and DRIVER):
        (pytest.fail if os.environ.get("SNOOZE_REQUIRE_BROWSER") else pytest.skip)(
            "needs chromium and chromedriver"
        )
    with chromium() as running:
        yield running


def load(browser, path):
    browser.get(path.as_uri())
    WebDriverWait(browser, 60).until(lambda _: browser.find_elements("css selector", ".live"))


@pytest.fixture
def page(browser, report):
    load(browser, report)
    browser.execute_script("localStorage.clear()")
    load(browser, report)
    yield browser
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def press(page, keys):
    ActionChains(page).send_keys(keys).perform()


def drag(page, start, stop):
    """From one second of the night to another."""
    left, right = (
        round(page.execute_script("return viewer.xOf(arguments[0])", one)) for one in (start, stop)
    )
    actions = ActionChains(page, duration=0)
    mouse = actions.w3c_actions.pointer_action
    mouse.move_to_location(left, 500).pointer_down().move_to_location(right, 500).pointer_up()
    actions.perform()


def reras(page):
    return page.execute_script("return review.reras(page.state)")


def states(page):
    return [one["state"] for one in reras(page)]


def sign(page, initials):
    field = page.find_element("id", "initials")
    field.send_keys(Keys.CONTROL, "a", Keys.NULL, initials, Keys.ENTER)


def save(page, folder, initials):
    sign(page, initials)
    before = set(folder.glob(f"r.review.{initials}*.csv"))
    for path in before:
        path.rename(path.with_stem(f"r.review.older-{path.stat().st_mtime_ns}"))
    press(page, "s")
    path = folder / f"r.review.{initials}.csv"
    WebDriverWait(page, 30, 0.05).until(lambda _: path.is_file() and path.stat().st_size)


def text_of(page, name):
    return page.find_element("id", name).text


def draw(page, start, stop):
    page.execute_script("viewer.view.middle = arguments[0]", max((start + stop) / 2, 60))
    drag(page, start, stop)


def decided(page):
    """Each RERA that a person has dealt with, to the nearest second."""
    found = [one for one in reras(page) if one["state"] != "not reviewed"]
    return [(*map(round, one["edges"]), one["state"], one["scorer"]) for one in found]


def warns_before_leaving(page):
    return not page.execute_script("return dispatchEvent(new Event('beforeunload', {cancelable: true}))")


def rows(page, which="#events tbody tr:not([hidden])"):
    cells = "row => [...row.cells].map(cell => cell.textContent)"
    script = f"return [...document.querySelectorAll(arguments[0])].map({cells})"
    return page.execute_script(script, which)


def in_view(page):
    middle, seconds = page.execute_script("return [viewer.view.middle, viewer.view.seconds]")
    return middle - seconds / 2, middle + seconds / 2


def test_without_javascript_it_gives_the_summary_and_every_event(report, night, compact):
    page, found = read_page(report), compact.analyse(night)
    assert len(page.images) == 1
    assert f"{len(found.select())} from the model compact" in page.text and "found by the model" in page.text
    for event in found.select(["apnea", "wake"]):
        assert (START + dt.timedelta(seconds=event.onset_seconds)).strftime("%H:%M:") in page.text
    for rera in found.reras:
        assert f"{rera.without_margins[0]:.1f} {np.diff(rera.without_margins)[0]:.1f} RERA" in page.text
    assert "not a clinical index" in page.text and "not a medical device" in page.text


def data_of(path):
    return json.loads(re.search(r'id="night">(.*?)</script>', path.read_text())[1])


def report_of_no_findings(record, folder, samples, *options):
    """The report of a folder of answers that are all zero."""
    (folder / "answers").mkdir()
    (folder / f"answers/{record.stem}.vec").write_text("0.000\n" * samples)
    command = ["predict", record, "-o", folder, "--report", "--method", f"vec:{folder}/answers", *options]
    assert snooze_command(*command) == 0
    return folder / f"{record.stem}.html"


@pytest.mark.slow
def test_a_missed_rera_of_a_challenge_record_is_drawn_among_the_signals(browser, record, night, tmp_path):
    path = report_of_no_findings(record, tmp_path, night.sample_count)
    targets = runs(night.labels.arousals[100::200] > 0).tolist()
    missed = [one[:2] for one in data_of(path)["reference"] if one[2] == "RERA, missed"]
    assert len(missed) == len(targets) > 0 and overlapping(np.array(missed), np.array(targets)).all()
    load(browser, path)
    next(row for row in browser.find_elements("css selector", "tbody tr") if "RERA" in row.text).click()
    script = """const paper = byId("signals").getContext("2d");
        return [...paper.getImageData(viewer.xOf(arguments[0]), 0, 1, 100).data]"""
    column = np.reshape(browser.execute_script(script, missed[0][1] - 0.5), (-1, 4))
    assert ((column[:, 0] > 150) & (column[:, 1] < 80) & (column[:, 3] > 200)).sum() > 10


def test_a_labs_arousals_are_not_called_reras(scored, tmp_path):
    path = report_of_no_findings(scored(), tmp_path, 240_000, "--target", "any-arousal")
    data, text = data_of(path), read_page(path).text
    assert (data["reference_lane"], data["reference"][0][2]) == ("lab's arousals", "arousal, missed")
    assert "lab's arousals found" in text and "622.0 5.0 arousal missed" in text and "RERA missed" not in text


def test_each_index_shows_its_count_and_hours_and_what_it_leaves_out(scored, tmp_path):
    rows = f"{SCORING}50,12,RERA\n600,15,RERA\n605,15,RERA\n700,15,RERA\n720,15,RERA\n"
    text = read_page(report_of_no_findings(scored(rows), tmp_path, 240_000, "--use-scoring")).text
    assert "8.0 AHI, scored 2 events in 0.250 h" in text and "20.0 RDI, scored 5 events in 0.250 h" in text
    assert "left out of the AHI: 1 outside sleep." in text and text.count("scored, but outside sleep") == 2
    assert "RERA index: 1 overlapping another, with which each counts as one; 1 outside sleep." in text
    assert "(s) " not in text.replace("onset (s)", "") and " 1 rows" not in text


def test_the_comparison_accounts_for_each_of_the_labs_reras(scored, tmp_path):
    rows = f"{SCORING}50,12,RERA\n600,15,RERA\n700,15,RERA\n720,15,RERA\n"
    text = read_page(report_of_no_findings(scored(rows), tmp_path, 240_000)).text
    assert "0 of 2 of the lab's RERAs found by the answers" in text and "scoring has 4 RERAs." in text
    assert "1 in or within 10 s of wake" in text and "1 so near another" in text
    assert "RERA missed the lab missed by the answers vec:answers" in text and "the model vec" not in text


@pytest.mark.slow
def test_time_without_signal_makes_figures_partial_and_nothing_is_missed_there(night, tmp_path):
    def silenced(signal):
        values = signal.values()
        values[900 * 200 :] = 0
        return Signal(values)

    signals = {name: silenced(signal) for name, signal in night.signals.items()}
    record = write_edf(tmp_path / "r.edf", replace(night, signals=signals))
    rows = "onset,duration,event\n0,300,W\n300,900,N2\n500,20,Hypopnea\n1100,15,Hypopnea\n"
    (tmp_path / "r.csv").write_text(rows)
    path = report_of_no_findings(record, tmp_path, 240_000, "--use-scoring")
    text = read_page(path).text
    assert "AHI, scored 2 events" in text and "The RDI is not the sum" in text
    assert "RERA index, estimated, partial 0 events" in text and "RDI, estimated, partial 1 event in" in text
    (tmp_path / "r.csv").write_text(f"{rows}1000,15,RERA\n")
    assert snooze_command("predict", record, "-o", tmp_path, "--report") == 0
    assert "RERA not judged" in read_page(path).text and "RERA missed" not in read_page(path).text
    assert [one[2] for one in data_of(path)["reference"]] == ["RERA, not judged"]


@pytest.mark.slow
def test_a_click_on_a_row_shows_the_signals_there(page, night):
    row = page.find_elements("css selector", LISTED)[-1]
    row.click()
    ((clock, onset, *_),) = rows(page, "[aria-selected]")
    start, stop = in_view(page)
    assert start <= float(onset) < stop == start + 120
    assert clock == (START + dt.timedelta(seconds=float(onset))).strftime("%H:%M:%S")
    assert page.execute_script("return scrollY") == 0
    script = """const { trace } = viewer.rows.find((row) => row.trace.name === arguments[0]);
        const { first, values } = viewer.excerpt(trace);
        return [first, trace.rate, [...values]]"""
    for channel in ("ABD", "SaO2"):
        first, rate, values = page.execute_script(script, channel)
        samples = np.rint(200 * (first + np.arange(len(values))) / rate).astype(int)
        true = night.signals[channel].values().take(samples, mode="clip")
        assert np.median(np.abs(values - true)) < (0.1 * true.std() if channel == "ABD" else 0.3)


@pytest.mark.slow
def test_the_signals_fill_a_laptops_screen_with_their_scales(page):
    box = page.execute_script("return document.getElementById('signals').getBoundingClientRect()")
    assert box["width"] > 1400 and box["top"] > 0 and box["bottom"] <= 900
    shown = page.execute_script(
        "return viewer.rows.map((row) => [row.trace.group, row.trace.name, row.scale, row.bottom - row.top])"
    )
    assert [group for group, *_ in shown] == [
        "EEG",
        "EEG",
        "EEG",
        "EOG",
        "chin",
        "flow",
        "belts",
        "belts",
        "SpO2",
        "probability",
    ]
    assert [name[0] for _, name, *_ in shown[:3]] == list("FCO") and shown[8][2].endswith("%")
    assert all(scale.endswith("V") and height > 70 for *_, scale, height in shown[:3])
    press(page, Keys.UP)
    larger = page.execute_script("return viewer.rows.map((row) => row.scale)")
    assert float(larger[0].split()[0]) < float(shown[0][2].split()[0]) and larger[5] == shown[5][2]
    assert page.execute_script("return night.stages.length > 0 && night.scored.length > 0")


@pytest.mark.slow
def test_a_click_on_the_overview_goes_there(page):
    picture = page.find_element("id", "map")
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", picture)
    ActionChains(page).move_to_element_with_offset(
        picture, round(picture.size["width"] * (0.13 + 0.85 * 0.75 - 0.5)), 0
    ).click().perform()
    start, stop = in_view(page)
    assert (start + stop) / 2 == pytest.approx(900, abs=3)
    assert page.find_element("id", "shown").text.startswith(("00:03:5", "00:04:0"))


@pytest.mark.slow
def test_keys_step_through_the_rows_and_zoom(page):
    listed = rows(page, LISTED)
    page.find_element("css selector", LISTED).click()
    for key, place in ((Keys.RIGHT, 1), ("p", 0), (Keys.LEFT, 0), ("n", 1)):
        page.execute_script("scrollTo(0, 2000)")
        press(page, key)
        assert rows(page, "[aria-selected]") == [listed[place]] and page.execute_script("return scrollY") == 0
    for key, seconds in (("+", 60), ("1", 30), ("2", 120)):
        press(page, key)
        assert np.diff(in_view(page)) == pytest.approx(seconds)


@pytest.mark.slow
def test_the_table_filters_and_sorts(page):
    assert {row[3] for row in rows(page)} == {"RERA"}
    Select(page.find_element("id", "kind")).select_by_visible_text("all")
    assert len({row[3] for row in rows(page)}) > 1 and "agrees" in {row[5] for row in rows(page)}
    heading = page.find_elements("css selector", "#events th")[2]
    for is_reversed in (False, True):
        heading.click()
        lengths = [float(row[2]) for row in rows(page)]
        assert lengths == sorted(lengths, reverse=is_reversed)
    page.find_element("id", "least").send_keys(Keys.BACKSPACE, "0.7")
    assert 0 < len(rows(page)) < len(lengths) and min(float(row[4] or 0) for row in rows(page)) >= 0.7


@pytest.mark.slow
def test_eight_hours_stay_under_25_megabytes(night, tmp_path):
    signals = {name: Signal(np.tile(one.values(), 24)) for name, one in night.signals.items()}
    write_signals(tmp_path, replace(night, signals=signals, sample_count=24 * night.sample_count))
    assert snooze_command("predict", tmp_path / night.name, "-o", tmp_path, "--report") == 0
    assert (tmp_path / f"{night.name}.html").stat().st_size < 25e6


def test_the_report_names_no_patient_and_keeps_labels_as_text(night, tmp_path):
    patient = edfio.Patient(code="MRN4471", name="Test_Sleeper", birthdate=dt.date(1961, 3, 14))
    notes = [edfio.EdfAnnotation(1, 2, "Test_Sleeper asks for water"), edfio.EdfAnnotation(9, 12, "RERA")]
    signals = [
        edf_signal(label, night.signals[channel].values(0, 24_000))
        for channel, label in (("ABD", "<script>x"), ("C3-M2", "EEG C3-A2"))
    ]
    edfio.Edf(signals, patient=patient, annotations=notes).write(tmp_path / "<b>a&b.edf")
    options = ["-o", tmp_path, "--report", "--channel", "ABD=<script>x", "--threshold", 1]
    assert snooze_command("predict", tmp_path / "<b>a&b.edf", *options) == 0
    page = read_page(tmp_path / "<b>a&b.html")
    for words in (
        "Night report: <b>a&b",
        "ABD <script>x",
        "C3-M2 EEG C3-A2",
        "stands in",
        "0 events in",
    ):
        assert words in page.text
    assert page.scripts == 7 and "1961" not in page.text
    assert not any(private in (tmp_path / "<b>a&b.html").read_text() for private in ("Sleeper", "MRN4471"))


def test_a_one_second_record_and_bad_labels_still_get_a_report(night, tmp_path):
    path = write_edf(tmp_path / "brief.edf", first_samples(night, 200))
    shutil.copy(path, tmp_path / "brief-arousal.mat")
    assert snooze_command("predict", path, "-o", tmp_path, "--report") == 0
    assert "reference labels left out" in read_page(tmp_path / "brief.html").text


@pytest.fixture
def lab(browser, night, tmp_path):
    """Makes the report of a lab's night, and opens it in a browser that has no memory of that night."""
    record = write_edf(tmp_path / "r.edf", night)
    (tmp_path / "r.csv").write_text(LABS_ROWS)
    browser.execute_cdp_cmd("Page.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})

    def show(*more, threshold=0.02, forget=True):
        options = ["-o", tmp_path, "--report", "--use-scoring", "--threshold", threshold, *more]
        assert snooze_command("predict", record, *options) == 0
        load(browser, tmp_path / "r.html")
        if forget:
            browser.execute_script("localStorage.clear()")
            load(browser, tmp_path / "r.html")
        return browser

    yield show
    # The browser logs that it held back the warning before leaving, which a test cannot answer.
    assert [one for one in browser.get_log("browser") if "beforeunload" not in one["message"]] == []


@pytest.mark.slow
def test_undo_takes_back_the_last_action_and_a_reload_keeps_the_place(lab, tmp_path):
    page = lab()
    assert not warns_before_leaving(page)
    press(page, ["a", "r", "a", Keys.LEFT, Keys.LEFT, Keys.LEFT, "u"])
    assert states(page)[:3] == ["accepted", "rejected", "not reviewed"] and warns_before_leaving(page)
    load(page, tmp_path / "r.html")
    assert page.find_element("id", "candidate").text.startswith("3 of") and warns_before_leaving(page)
    press(page, "r")
    assert [row[-1] for row in rows(page)[:3]] == ["accepted", "rejected", "rejected"]
    # A page of another threshold takes over what was not saved.
    assert states(lab(threshold=1, forget=False)) == ["accepted", "rejected", "rejected"]


@pytest.mark.slow
def test_a_scorer_adds_and_moves_reras_and_snooze_reads_the_saved_file(lab, tmp_path):
    page = lab()
    first, second, *others = reras(page)
    start, stop = first["edges"]
    drag(page, stop, stop + 6)
    assert reras(page)[0]["edges"] == pytest.approx([start, stop + 6], abs=0.2)
    press(page, [Keys.RIGHT, "r"])
    starts, stops = np.array([one["edges"] for one in reras(page)]).T
    free = next(one for one in range(100, 1100) if not ((starts < one + 45) & (stops > one - 30)).any())
    page.execute_script("viewer.view.middle = arguments[0]", free)
    drag(page, free, free + 14)
    press(page, "u")
    assert len(reras(page)) == 2 + len(others)
    drag(page, free, free + 16)
    save(page, tmp_path, "AB")
    assert not warns_before_leaving(page)

    # The next report starts from the saved review in any browser, though the model now lists nothing.
    found = reras(lab(threshold=1))
    accepted = np.array([one["edges"] for one in found if one["state"] == "accepted"])
    np.testing.assert_allclose(accepted, sorted([[start, stop + 6], [free, free + 16]]), atol=0.2)
    assert [one["edges"] for one in found if one["state"] == "rejected"] == [second["edges"]]
    assert len(found) == 3 + len(others) and "r.review.AB.csv" in read_page(tmp_path / "r.html").text


def saved_table(page):
    return page.execute_script("return review.table(page.state)")


@pytest.mark.slow
def test_nothing_is_decided_by_accident(lab):
    page = lab()
    press(page, ["r", Keys.LEFT])
    before = [(one["edges"], one["state"]) for one in reras(page)]
    _, stop = before[0][0]
    drag(page, stop, stop + 0.3)
    drag(page, stop, stop + 6)
    page.find_element("id", "kind").send_keys("a")
    page.find_element("id", "initials").send_keys("ar", Keys.ENTER)
    assert [(one["edges"], one["state"]) for one in reras(page)] == before
    assert reras(page)[0]["scorer"] == "ar"
    press(page, "i")
    assert [(one["edges"], one["state"]) for one in reras(page) if one["source"] != "scorer"] == before
    ActionChains(page).key_down(Keys.CONTROL).send_keys("z").key_up(Keys.CONTROL).perform()
    assert len(reras(page)) == len(before)
    press(page, "y")
    assert len(reras(page)) == len(before) + 1


@pytest.mark.slow
def test_edges_move_by_key_a_rera_splits_and_wake_is_told_at_once(lab):
    page = lab()
    press(page, ["a", Keys.LEFT])
    start, stop = reras(page)[0]["edges"]
    press(page, "l" * 12 + "x")
    first, second = (one["edges"] for one in reras(page)[:2])
    assert [first[0], first[1], second[1]] == pytest.approx([start, second[0], stop + 12], abs=0.02)
    page.execute_script("viewer.view.middle = 60")
    drag(page, 10, 16)
    assert "lengthened to 10 s and lies in wake" in page.find_element("id", "message").text


@pytest.mark.slow
def test_an_edge_stops_at_its_neighbour_and_undo_gives_the_earlier_state(lab):
    page = lab(threshold=1)
    sign(page, "AB")
    draw(page, 300, 315)
    draw(page, 330, 345)
    before = saved_table(page)
    drag(page, 315, 340)
    assert decided(page) == [(300, 330, "accepted", "AB"), (330, 345, "accepted", "AB")]
    assert "stops at its neighbour" in text_of(page, "message")
    press(page, "llu")
    assert saved_table(page) == before


@pytest.mark.slow
@pytest.mark.parametrize(("key", "moved_to", "edges"), [("t", 306, (306, 321)), ("a", 330, (300, 315))])
def test_the_labs_version_is_drawn_and_one_key_settles_it_for_good(lab, tmp_path, key, moved_to, edges):
    page = lab(threshold=1)
    draw(page, 300, 315)
    draw(page, 600, 615)
    save(page, tmp_path, "AB")
    (tmp_path / "r.csv").write_text(f"{LABS_ROWS}{moved_to},15,RERA\n600,15,RERA\n")
    page = lab(threshold=1)
    assert [one["edges"] for one in reras(page)[0]["versions"]] == [[moved_to, moved_to + 15]]
    assert "Take the lab's version" in text_of(page, "take")
    assert "RERA index, estimated 2 events" in read_page(tmp_path / "r.html").text
    press(page, "r")
    assert [one["source"] for one in reras(page) if one["state"] == "accepted"] == ["lab", "scorer"]
    press(page, ["u", key])
    save(page, tmp_path, "AB")
    assert [one[:2] for one in decided(lab(threshold=1))] == [edges, (600, 615)]
    assert "RERA index, scored 2 events" in read_page(tmp_path / "r.html").text


@pytest.mark.slow
def test_the_labs_mark_on_an_accepted_reras_arousal_is_no_second_rera(lab, tmp_path):
    page = lab(threshold=1)
    draw(page, 600, 615)
    save(page, tmp_path, "AB")
    (tmp_path / "r.csv").write_text(f"{LABS_ROWS}618,5,RERA Arousal\n")
    assert states(lab(threshold=1)) == ["accepted"]
    assert "RERA index, scored 1 event" in read_page(tmp_path / "r.html").text


@pytest.mark.slow
def test_the_page_asks_who_is_scoring_and_initials_sign_only_ones_own_decisions(lab, tmp_path):
    page = lab()
    press(page, "a")
    page.refresh()
    sign(page, "AB")
    page.refresh()
    assert text_of(page, "who") == "Who is scoring?"
    press(page, "r")
    page.execute_script("sessionStorage.clear()")  # as when the tab is closed
    page.refresh()
    press(page, "a")
    sign(page, "CD")
    assert [one[3][:7] for one in decided(page)] == ["AB", "unnamed", "CD"]
    page.find_element("id", "claim").click()
    assert [one[3] for one in decided(page)] == ["AB", "CD", "CD"]


@pytest.mark.slow
def test_agreement_is_recorded_and_undo_restores_the_author_even_after_a_save(lab, tmp_path):
    page = lab()
    press(page, "aa")
    save(page, tmp_path, "AB")
    page = lab()
    sign(page, "CD")
    press(page, [Keys.LEFT, Keys.LEFT, "a", Keys.LEFT, "r"])
    assert [one[2:] for one in decided(page)] == [("accepted", "AB and CD"), ("rejected", "CD")]
    save(page, tmp_path, "CD")
    press(page, "u")
    save(page, tmp_path, "CD")
    for shown in (lambda: page, lab):
        assert [one[2:] for one in decided(shown())] == [("accepted", "AB and CD"), ("accepted", "AB")]


@pytest.mark.slow
def test_different_edges_are_settled_for_good_and_one_persons_page_agrees_with_itself(lab, tmp_path):
    page = lab(threshold=1)
    for initials, start in (("AB", 300), ("CD", 304)):
        page.execute_script("localStorage.clear()")
        page.refresh()
        draw(page, start, start + 15)
        save(page, tmp_path, initials)
    page = lab("--scorer", "ab", threshold=1)
    assert decided(page) == [(300, 315, "accepted", "AB")] and rows(page)[0][-2:] == ["scorer AB", "accepted"]
    assert text_of(page, "reviewed") == "1 accepted, 0 rejected, 0 undecided" and not text_of(
        page, "outdated"
    )
    page = lab(threshold=1)
    assert states(page) == ["disputed"] and "Take AB's version" in text_of(page, "take")
    press(page, "t")
    save(page, tmp_path, "CD")
    assert decided(lab(threshold=1)) == [(300, 315, "accepted", "AB and CD")]
    assert "RERA index, scored 1 event in" in read_page(tmp_path / "r.html").text


@pytest.mark.slow
def test_what_a_page_of_release_0_5_0_left_in_the_browser_is_taken_over(lab):
    page = lab(threshold=1)
    row = {"key": "added d1", "source": "scorer", "state": "accepted", "time": 1798213318220, "replaces": []}
    kept = [
        row | {"id": "d2", "edges": [300, 315], "scorer": "AB"},
        row | {"id": "d3", "key": "added d4", "edges": [400, 415], "scorer": "unnamed k3x9"},
    ]
    script = """const key = `snooze-review-3-${night.file.recording}`;
        localStorage.setItem(key, JSON.stringify({ decisions: arguments[0], saved: [] }));
        const place = { chosen: "added d1", view: viewer.view, initials: "AB" };
        localStorage.setItem(`${key}-place`, JSON.stringify(place))"""
    page.execute_script(script, kept)
    page.refresh()
    assert decided(page) == [(300, 315, "accepted", "AB"), (400, 415, "accepted", "unnamed k3x9")]
    assert warns_before_leaving(page) and text_of(page, "who")


def assert_the_command_lists_the_same(listed, night):
    """`listed` is the page's list, and `night` is made of the files that it saved."""
    assert sorted((*one["edges"], one["state"], bool(one["difference"])) for one in listed) == sorted(
        (*np.round(rera.without_margins, 3), rera.state, bool(rera.difference)) for rera in night.reras
    )
    authors = [one["scorer"] for one in listed if one["state"] in ("accepted", "rejected")]
    assert sorted(authors) == sorted(rera.scorer for rera in night.reras if rera.is_decided)


def labs_changes(reras, random):
    """The lab imports the accepted RERAs, and then moves, deletes or renames some."""
    for rera in (rera for rera in reras if rera.state == "accepted"):
        start, stop = rera.without_margins
        shift, name = random.choice(
            [(0, "RERA")] * 4 + [(4, "RERA"), (30, "RERA"), (0, "Hypopnea"), (0, "Snore")]
        )
        yield f"{min(start + shift, 1100):.3f},{stop - start:.3f},{name}\n"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("SNOOZE_REVIEW_SEEDS", 3))))
def test_no_sequence_of_keys_drags_reloads_and_scorers_breaks_a_rule(lab, tmp_path, capsys, seed):
    random = Random(seed)
    record = tmp_path / "r.edf"
    scoring = LABS_ROWS + "".join(f"{random.randrange(40, 1190)},4,Arousal\n" for _ in range(12))
    (tmp_path / "r.csv").write_text(scoring)
    estimates = estimate(FrozenModel.named("compact"), snooze.read_record(record))
    options = NightOptions(0.02, use_scoring=True, candidates="arousals")
    script = (Path(__file__).parent / "scorer_at_random.js").read_text()
    numbers = itertools.count()
    shutil.copy(ROOT / "tests/release-0.3.0/night.review.csv", tmp_path / "r.review.csv")

    def session(page, **reading):
        page.refresh()
        files, broken = page.execute_script(script, random.randrange(1, 2**31 - 1), 60)
        assert broken == []
        for text in files:
            (tmp_path / f"r.review.{next(numbers)}.csv").write_text(text)
        return analyse(snooze.read_record(record, **reading), estimates, options)

    # Two people review the night, each in a browser of their own.
    page = lab("--candidates", "arousals")
    night = session(page)
    assert_the_command_lists_the_same(reras(page), night)
    page.execute_script("localStorage.clear(); sessionStorage.clear()")
    night = session(page)
    (tmp_path / "r.csv").write_text(scoring + "".join(labs_changes(night.reras, random)))
    (tmp_path / "lab.toml").write_text("prefer_lab = true")
    chosen = [{}, {"scorer": night.review.scorers[0]}, {"options": tmp_path / "lab.toml"}][seed % 3]
    flags = [word for name, value in chosen.items() for word in (f"--{name}", value)]
    page = lab("--candidates", "arousals", *flags)
    assert not text_of(page, "outdated")
    for _ in range(3):
        night = session(page, **chosen)
        assert_the_command_lists_the_same(reras(page), night)
    counts = re.match(r"(\d+ accepted, \d+ rejected, \d+) undecided", text_of(page, "reviewed"))[1]
    capsys.readouterr()
    assert (
        snooze_command(
            "predict",
            record,
            "-o",
            tmp_path,
            "--events",
            "csv",
            "--threshold",
            0.02,
            "--candidates",
            "arousals",
            *flags,
        )
        == 0
    )
    assert f": {counts} not reviewed" in capsys.readouterr().err


@pytest.mark.slow
def test_an_old_tab_loses_nothing_and_a_page_opens_a_file(lab, tmp_path):
    page = lab()
    press(page, "aa")
    old_tab = page.current_window_handle
    (tmp_path / "r.review.csv").write_text(saved_table(page))
    page.switch_to.new_window("tab")
    press(lab(forget=False), "r")
    page.close()
    page.switch_to.window(old_tab)
    assert states(page)[:3] == ["accepted", "accepted", "rejected"]
    (tmp_path / "later.txt").write_text(saved_table(page))
    (tmp_path / "later.txt").rename(later := tmp_path.parent / "later.csv")
    assert states(lab())[:3] == ["accepted", "accepted", "not reviewed"]
    page.find_element("id", "file").send_keys(str(later))
    WebDriverWait(page, 30).until(lambda _: "added 1 decision" in page.find_element("id", "message").text)
    assert states(page)[:3] == ["accepted", "accepted", "rejected"]


@pytest.mark.slow
def test_the_printed_table_is_whole_and_has_its_headings(page):
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    script = """const rows = [...document.querySelectorAll('#events tbody tr')];
        const heading = getComputedStyle(document.querySelector('#events th'), '::before').content;
        return [rows.some((row) => row.hidden), rows.every((row) => row.offsetHeight > 0), heading]"""
    found = page.execute_script(script)
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert found == [True, True, '"clock time"']
