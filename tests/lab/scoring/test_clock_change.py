"""Times of day on the nights when the clocks change."""

import datetime as dt
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from snooze.lab.scoring.formats import table
from snooze.lab.scoring.scored_events import ScoringFile
from snooze.records.start_time import Start

NIGHT = 8 * 3600
# The evening before a change.
CHANGES = [
    ("Europe/Berlin", "2021-03-27"),
    ("Europe/Berlin", "2021-10-30"),
    ("Europe/London", "2021-03-27"),
    ("America/New_York", "2005-04-02"),
    ("America/New_York", "2021-11-06"),
    ("America/Santiago", "2022-09-10"),
    ("America/Sao_Paulo", "2018-02-17"),
    ("Asia/Jerusalem", "2021-03-25"),
    ("Africa/Cairo", "2023-10-26"),
    ("Pacific/Auckland", "2021-09-25"),
    ("Australia/Sydney", "2021-10-02"),
]


def read(text, start):
    file = ScoringFile(Path("night.csv"), Start.at(start), NIGHT, given_text=text)
    onsets = [row.onset_seconds for row in table.read(file)]
    return onsets, " ".join(note.text for note in file.notes if note.doubts)


def by_the_clock(zone, evening, seconds, form="%H:%M:%S", header_date=None):
    start = dt.datetime.fromisoformat(f"{evening} 22:00:10")
    began = start.replace(tzinfo=ZoneInfo(zone)).timestamp()
    rows = [f"{dt.datetime.fromtimestamp(began + second, ZoneInfo(zone)):{form}},30,N2" for second in seconds]
    header = dt.datetime.combine(header_date or start.date(), start.time())
    return read("\n".join(["clock time,duration,event", *rows]), header)


@pytest.mark.parametrize(("zone", "evening"), CHANGES)
def test_epochs_show_the_change_and_are_placed_rightly(zone, evening):
    seconds = list(range(0, NIGHT, 30))
    assert by_the_clock(zone, evening, seconds) == (seconds, "")


@pytest.mark.parametrize(("zone", "evening"), CHANGES)
def test_rows_that_do_not_show_the_change_put_the_figures_in_doubt(zone, evening):
    assert "may have changed" in by_the_clock(zone, evening, [600, 25_000])[1]


def test_the_rows_dates_tell_the_night_where_the_headers_is_anonymised():
    _, doubt = by_the_clock("Europe/Berlin", "2021-03-27", [600, 25_000], "%F %T", dt.date(1985, 1, 1))
    assert "may have changed" in doubt


def test_an_end_after_the_change_is_noticed():
    _, doubt = read("clock time,end,event\n23:00:00,04:00:00,N2", dt.datetime(2021, 3, 13, 22))
    assert "may have changed" in doubt


@pytest.mark.parametrize(
    ("evening", "seconds"),
    [
        ("2021-10-23", [600, 25_000]),
        ("2021-03-27", range(0, NIGHT, 600)),
        ("2021-10-30", range(0, NIGHT, 600)),
    ],
)
def test_a_clock_that_went_on_evenly_costs_nothing(evening, seconds):
    assert by_the_clock("Asia/Tokyo", evening, seconds) == (list(seconds), "")


def test_a_few_rows_after_the_clocks_went_back_are_placed_by_their_order():
    seconds = [9000, 17_000, 19_000, 25_000]
    assert by_the_clock("Europe/Berlin", "2021-10-30", seconds) == (seconds, "")
    assert (
        "may have changed"
        in by_the_clock("Europe/Berlin", "2021-10-30", seconds, header_date=dt.date(1985, 1, 1))[1]
    )


def test_a_recording_may_end_in_the_repeated_hour():
    start = dt.datetime(2021, 10, 30, 19, 20, tzinfo=ZoneInfo("Europe/Berlin"))
    seconds = list(range(0, NIGHT, 30))
    times = [dt.datetime.fromtimestamp(start.timestamp() + second, start.tzinfo) for second in seconds]
    rows = [f"{time:%T},30,N2" for time in times]
    assert read("\n".join(["clock time,duration,event", *rows]), start.replace(tzinfo=None)) == (seconds, "")


def begun_late_in_a_repeated_hour(seconds, fold):
    """The clocks in Chile went back from midnight to 23:00."""
    start = dt.datetime(2021, 4, 3, 23, 50, fold=fold, tzinfo=ZoneInfo("America/Santiago"))
    times = [dt.datetime.fromtimestamp(start.timestamp() + second, start.tzinfo) for second in seconds]
    rows = [f"{time:%T},30,N2" for time in times]
    return read("\n".join(["clock time,duration,event", *rows]), start.replace(tzinfo=None))


@pytest.mark.parametrize("fold", [0, 1])
def test_epochs_show_in_which_pass_of_a_repeated_hour_a_recording_began(fold):
    seconds = list(range(0, 5400, 30))
    assert begun_late_in_a_repeated_hour(seconds, fold) == (seconds, "")


@pytest.mark.parametrize("seconds", [[480, 4320, 6000], [6000, 480, 4320], [6000, 480, 720]])
def test_a_few_rows_do_not_show_it(seconds):
    assert "may have changed" in begun_late_in_a_repeated_hour(seconds, 0)[1]


def test_a_list_of_events_leaves_the_sleep_time_alone_and_names_a_zone():
    text = "clock time,duration,event\n22:30:00,15,Apnea\n03:00:00,15,Apnea"
    file = ScoringFile(Path("night.csv"), Start.at(dt.datetime(2024, 4, 25, 22)), NIGHT, given_text=text)
    table.read(file)
    (note,) = file.notes
    assert note.doubts == ("apneas", "RERAs") and "Africa/Cairo" in note.text
