"""The night report, as text and in a real browser."""

import datetime as dt
import os
import shutil
import warnings
from dataclasses import replace

import edfio
import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import snooze
from helpers import edf_signal, first_samples, read_page, snooze_command, write_edf
from snooze.records.channels import Signal
from snooze.simulation.challenge_files import write_signals

START = dt.datetime(2021, 3, 4, 23, 50)


@pytest.fixture(scope="module")
def report(night, cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    path = write_edf(folder / "r.edf", night, starttime=START.time())
    scoring = cohort / "sim900-0001/sim900-0001.arousal"
    assert snooze_command("predict", path, "-o", folder, "--report", "--scoring", scoring) == 0
    return folder / "r.html"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not (program and driver):
        (pytest.fail if os.environ.get("SNOOZE_REQUIRE_BROWSER") else pytest.skip)(
            "needs chromium and chromedriver"
        )
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update"
    for flag in [
        *flags.split(),
        "disable-sync",
        "disable-dev-shm-usage",
        "window-size=1200,1800",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "localhost,127.0.0.1")
        patch.setenv("SE_OFFLINE", "true")
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
            yield running


@pytest.fixture
def page(browser, report):
    browser.get(report.as_uri())
    WebDriverWait(browser, 60).until(lambda _: browser.find_elements("css selector", ".live"))
    yield browser
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def rows(page, which="#events tbody tr:not([hidden])"):
    cells = "row => [...row.cells].map(cell => cell.textContent)"
    script = f"return [...document.querySelectorAll(arguments[0])].map({cells})"
    return page.execute_script(script, which)


def drawn(page):
    """The seconds in view, and each line's x and y."""
    return page.execute_script(
        """const plot = Bokeh.documents[0].roots()[0], lines = plot.renderers[1].data_source.data;
        return [plot.x_range.start, plot.x_range.end, lines.xs.map((x, n) => [[...x], [...lines.ys[n]]])]"""
    )


def test_without_javascript_it_gives_the_summary_and_every_event(report, night, compact):
    page, found = read_page(report), compact.analyse(night)
    assert len(page.images) == 1
    assert f"{len(found.select())} RERAs listed" in page.text and "scored targets found" in page.text
    for event in found.events:
        assert (START + dt.timedelta(seconds=event.onset_seconds)).strftime("%H:%M:") in page.text
    assert "not a clinical index" in page.text and "not a medical device" in page.text


def test_a_click_on_a_row_shows_the_signals_there(page, night):
    row = page.find_elements("css selector", "#events tbody tr:not([hidden])")[-1]
    row.click()
    ((clock, onset, *_),) = rows(page, "[aria-selected]")
    start, stop, lines = drawn(page)
    assert start <= float(onset) < stop == start + 120
    assert clock == (START + dt.timedelta(seconds=float(onset))).strftime("%H:%M:%S")
    seconds, abdomen = np.array(lines[3])
    assert (
        np.corrcoef(abdomen, night.signals["ABD"].values()[np.rint(200 * seconds).astype(int)])[0, 1] > 0.98
    )


def test_a_click_on_the_overview_goes_there(page):
    picture = page.find_element("id", "map")
    ActionChains(page).move_to_element_with_offset(
        picture, round(picture.size["width"] * (0.13 + 0.85 * 0.75 - 0.5)), 0
    ).click().perform()
    start, stop, _ = drawn(page)
    assert (start + stop) / 2 == pytest.approx(900, abs=3)
    assert page.find_element("id", "shown").text.startswith(("00:03:5", "00:04:0"))


def test_keys_step_through_the_rows_and_zoom(page):
    listed = rows(page)
    page.find_element("css selector", "#events tbody tr:not([hidden])").click()
    for key, place in ((Keys.RIGHT, 1), ("p", 0), (Keys.LEFT, 0), ("n", 1)):
        ActionChains(page).send_keys(key).perform()
        assert rows(page, "[aria-selected]") == [listed[place]]
    ActionChains(page).send_keys("+").perform()
    assert np.diff(drawn(page)[:2]) == pytest.approx(60)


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
    assert 0 < len(rows(page)) < len(lengths) and min(float(row[4]) for row in rows(page)) >= 0.7


def test_eight_hours_stay_under_ten_megabytes(night, tmp_path):
    signals = {name: Signal(np.tile(one.values(), 24)) for name, one in night.signals.items()}
    write_signals(tmp_path, replace(night, signals=signals, sample_count=24 * night.sample_count))
    assert snooze_command("predict", tmp_path / night.name, "-o", tmp_path, "--report") == 0
    assert (tmp_path / f"{night.name}.html").stat().st_size < 10e6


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
        "0 RERAs listed",
    ):
        assert words in page.text
    assert page.scripts == 5 and "1961" not in page.text
    assert not any(private in (tmp_path / "<b>a&b.html").read_text() for private in ("Sleeper", "MRN4471"))


def test_a_one_second_record_and_bad_labels_still_get_a_report(night, tmp_path):
    path = write_edf(tmp_path / "brief.edf", first_samples(night, 200))
    shutil.copy(path, tmp_path / "brief-arousal.mat")
    assert snooze_command("predict", path, "-o", tmp_path, "--report") == 0
    assert "reference labels left out" in read_page(tmp_path / "brief.html").text


def test_a_scorer_reviews_by_key_and_snooze_reads_the_saved_file(browser, night, tmp_path):
    def press(keys):
        ActionChains(browser).send_keys(keys).perform()

    def decisions():
        return [row[-1] for row in rows(browser)]

    def load():
        browser.get((tmp_path / "r.html").as_uri())
        WebDriverWait(browser, 60).until(lambda _: browser.find_elements("css selector", ".live"))

    record = write_edf(tmp_path / "r.edf", night)
    scoring = "onset,duration,event\n0,30,W\n30,1170,N2\n5,12,Hypopnea\n"
    (tmp_path / "r.csv").write_text(scoring)
    spans = snooze.load_model().analyse(read_quietly(record), threshold=0.02, use_scoring=True).spans()
    (tmp_path / "r.csv").write_text(f"{scoring}{spans[1, 1] - 2},5,Arousal\n")
    command = ["predict", record, "-o", tmp_path, "--report", "--use-scoring", "--threshold", 0.02]
    assert snooze_command(*command) == 0
    browser.execute_cdp_cmd("Page.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    load()
    press("ara")
    press([Keys.ARROW_LEFT] if len(spans) > 3 else [])
    press("u")
    load()
    assert decisions() == ["accepted", "rejected", *[""] * (len(spans) - 2)]
    Select(browser.find_element("id", "arousal")).select_by_visible_text("yes")
    assert decisions()[0] == "rejected" and len(decisions()) < len(spans)
    browser.find_element("id", "save").click()
    saved = tmp_path / "r.review.csv"
    WebDriverWait(browser, 30).until(lambda _: saved.is_file() and saved.stat().st_size)
    middles = (200 * spans[:3].mean(axis=1)).astype(int)
    assert read_quietly(record, target="rera").labels.arousals[middles].tolist() == [1, 0, -1]

    # The next report starts from the saved review, in any browser, and no longer lists what was rejected.
    browser.execute_script("localStorage.clear()")
    assert snooze_command(*command) == 0
    load()
    assert decisions() == ["accepted", *[""] * (len(spans) - 2)] and browser.get_log("browser") == []


def read_quietly(record, **options):
    with warnings.catch_warnings(action="ignore", category=snooze.SnoozeWarning):
        return snooze.read_record(record, **options)
