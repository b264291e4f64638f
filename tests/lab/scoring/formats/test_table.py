"""Tables of events: their forms, and placing their times."""

import csv
import datetime as dt
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from snooze import SnoozeError
from snooze.lab.scoring import formats
from snooze.lab.scoring.classification import DUPLICATE, classify
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.records.start_time import Start


def read_table(path, start, seconds, notes):
    file = ScoringFile(path, start, seconds, notes=notes)
    entries = classify(file, formats.read_events(file), {})
    return [
        replace(one.row, duration_seconds=round(one.seconds, 9))
        for one in entries
        if not one.row.fault and one.outcome != DUPLICATE
    ]


def read_event_table(path):
    return read_table(path, Start(), 30_000, [])


EVENTS = [ScoredEvent(0, 30, "N2"), ScoredEvent(100.5, 12.25, "RERA"), ScoredEvent(1050, 20, "Hypopnée")]
PLAIN = "onset,duration,event\n0,30,N2\n100.5,12.25,RERA\n1050,20,Hypopnée\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
TABLES = {
    "plain": PLAIN.encode(),
    "BOM and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.encode("cp1252"),
    "semicolons and decimal commas": GERMAN.encode(),
    "title and blank rows": f"sep=;\nScoring, night 3;;\n;;\n{GERMAN};;\n\n".encode("utf-16"),
    "thousands": GERMAN.replace("1050", "1.050").encode(),
    "quoted decimal commas": 'onset,duration,event\n0,30,N2\n"100,5","12,25",RERA\n1050,20,Hypopnée'.encode(),
    "other headings and order": (
        "No,Event Type,Duration (s),Start [s]\n1,N2,30,0\n2,RERA,12.25,100.5\n3,Hypopnée,20,1050"
    ).encode(),
    "ends, in ms": "start_ms,end_ms,label\n0,30000,N2\n100500,112750,RERA\n1050000,1070000,Hypopnée".encode(),
    "a row of units": PLAIN.replace("event\n", "event,note\n(s),[s],,x\n").encode(),
    "no headings": PLAIN.partition("\n")[2].encode(),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables_are_read_as_spreadsheets_save_them(tmp_path, form):
    (tmp_path / "r.csv").write_bytes(TABLES[form])
    assert read_event_table(tmp_path / "r.csv") == EVENTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,duration,event\n22:15:00,10,Apnea", "header has no start time"),
        ('onset,duration,event\n5,10,Apnea\n50,10,"\n90,10,Apnea', "line 3: .* ditto mark"),
        ("start,end,event\n5,22:00:00,Apnea", "line 2: one of the start and the end"),
        ("onset\tduration\tevent\n1,234\t10\tApnea", "line 2: it is unclear"),
        ("onset,duration,event\n5,10,Apnea\nsoon,10,Apnea", "line 3: 'soon' is not a number"),
        ("onset,duration,event\nnan,10,Apnea", "line 2: 'nan' is not a number"),
        ("onset,duration,event\n# a, b\n#c\n#N/A,10,Apnea", "line 4: '#N/A' is not a number"),
        ("#,onset,duration,event\n#1,####,10,Apnea", "line 2: '####' is not a number"),
        ("onset,duration,event\n5,-10,Apnea", "line 2: the event ends before"),
        ("onset,duration,event\n5,5,10,5,Apnea", "line 2: .* shifted the columns"),
        ("a,b\n1,2", "no row names the columns"),
    ],
)
def test_unclear_tables_are_refused_by_line(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(SnoozeError, match=message):
        read_event_table(tmp_path / "r.csv")


@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 3_000_000), st.integers(0, 9000), st.text('ab ;,"é', min_size=1).map("x{}x".format)
        ),
        max_size=6,
    ),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_table_that_csv_writes_is_read_back(tmp_path, rows, delimiter, mark, encoding):
    with (tmp_path / "r.csv").open("w", encoding=encoding, newline="") as file:
        cells = [
            [f"{onset / 100:.2f}".replace(".", mark), f"{length / 100:.2f}".replace(".", mark), text]
            for onset, length, text in rows
        ]
        csv.writer(file, delimiter=delimiter).writerows([["onset", "duration", "event"], *cells])
    assert read_event_table(tmp_path / "r.csv") == [
        ScoredEvent(onset / 100, length / 100, text) for onset, length, text in rows
    ]


@pytest.fixture
def onsets(tmp_path):
    def read(times, start="2020-03-04 23:00:00", hours=8, heading="start"):
        (tmp_path / "r.csv").write_text(
            f"{heading};duration;event\n" + "".join(f"{one};5;RERA\n" for one in times)
        )
        notes = []
        events = read_table(
            tmp_path / "r.csv", Start.at(dt.datetime.fromisoformat(start)), hours * 3600, notes
        )
        return [event.onset_seconds for event in events], " ".join(
            note.text for note in notes if note.is_warning
        )

    return read


@pytest.mark.parametrize(
    "times",
    [
        ["23:30:00", "0:30:00.5"],
        ["23.30.00", "00.30.00,500"],
        ["11:30:00 PM", "12:30:00.5 am"],
        ["23:30:00", "24:30:00.5"],
        ["04/03/2020 23:30:00", "05/03/2020 00:30:00.5"],
        ["3/4/20 11:30:00 PM", "3/5/20 12:30:00.5 AM"],
        ["04-Mar-2020 23:30", "05-Mar-2020 00:30:00:500"],
        ["2020-03-04T23:30:00+00:00", "2020-03-05T00:30:00.500000Z"],
        ["1970-01-01 00:30:00", "1970-01-01 01:30:00.5"],
    ],
)
def test_clock_times_and_dates_are_placed_across_midnight(onsets, times):
    assert onsets(times) == ([1800, 5400.5], "")


@pytest.mark.parametrize(
    "dates", [("01.01.85", "02.01.85"), ("04.03.20", "04.03.20"), ("30.02.20", "31.02.20")]
)
def test_a_wrong_date_falls_back_on_the_time_of_day_with_a_warning(onsets, dates):
    found, said = onsets([f"{dates[0]} 23:30:00", f"{dates[1]} 00:30:00"])
    assert found == [1800, 5400] and "only the time of day" in said


def test_dates_pick_this_night_out_of_several(onsets):
    times = ["03.03.2020 23:30:00", "04.03.2020 23:40:00"]
    assert onsets(times)[0] == [-84_600, 2400]
    with pytest.raises(SnoozeError, match="covers several days"):
        onsets(times, start="1985-01-01 23:00:00")


def test_a_recording_of_over_a_day_is_followed_in_row_order(onsets):
    assert onsets(["23:30:00", "12:00:00", "23:30:00"], hours=40)[0] == [1800, 46_800, 88_200]
    with pytest.raises(SnoozeError, match="may mean two moments"):
        onsets(["23:30:00"], hours=40)


def test_elapsed_time_is_never_silently_taken_for_the_clock(onsets):
    assert onsets(["00:00:00", "01:00:00"], heading="Elapsed time") == ([0, 3600], "")
    assert onsets(["00:00:00", "01:00:00"], heading="Clock time") == ([3600, 7200], "")
    assert "taken as the time of day" in onsets(["00:10:00"])[1]
    with pytest.raises(SnoozeError, match='head the column "elapsed"'):
        onsets(["00:00:00", "01:00:00"])


def test_an_anonymised_start_time_is_refused(onsets):
    with pytest.raises(SnoozeError, match="looks anonymised"):
        onsets(["23:30:00", "01:00:00"], start="1985-01-01 00:00:00")


@pytest.mark.parametrize("cell", ['"snoring', '"two\nlines"', 'a 5" gap'])
def test_a_stray_quote_swallows_no_later_row(tmp_path, cell):
    (tmp_path / "r.csv").write_text(
        f'onset,duration,event\n5,1,{cell}\n50,10,RERA\n90,10,"RERA"\nScored by hand\n'
    )
    assert [event.onset_seconds for event in read_event_table(tmp_path / "r.csv")] == [5, 50, 90]


def test_a_clock_format_in_a_heading_and_a_row_without_a_name(onsets, tmp_path):
    assert onsets(["23:30:00.250"], heading="Time [hh:mm:ss.xxx]") == ([1800.25], "")
    (tmp_path / "r.csv").write_text("onset,duration,event\n5,1,\n50,10,RERA")
    assert [event.text for event in read_event_table(tmp_path / "r.csv")] == ["(no name)", "RERA"]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("start,duration,event\n44259.99930556,30,N2\n44260,10,RERA\n44260.00069444,20,Apnea", "day numbers"),
        (
            "start,end,event\n0.99930556,0.99965278,N2\n0,0.00011574,RERA\n0.00069444,0.00092593,Apnea",
            "day numbers",
        ),
        ("23:59:00,30,N2,\n00:00:00,10,RERA,\n00:01:00,20,Apnea,", ""),
        (
            "23:59:00.00\tN2 - Dur: 30 s\n00:00:00.00\tRERA - DUR: 10.0 SEC.\n00:01:00.00\tApnea - DUR: 20.0 "
            "SEC.",
            "",
        ),
    ],
)
def test_day_numbers_and_bare_logs_are_placed_by_the_clock(tmp_path, text, note):
    (tmp_path / "r.csv").write_text(text)
    # Long enough to hold 44,260 s, which those numbers must not be taken for.
    events = read_table(
        tmp_path / "r.csv", Start(date=dt.date(2021, 3, 4), second=86_280), 50_000, notes := []
    )
    assert [(one.onset_seconds, one.duration_seconds) for one in events] == [(60, 30), (120, 10), (180, 20)]
    assert [note in one.text for one in notes] == [True] * bool(note)


def test_two_close_events_late_in_a_long_recording_stay_seconds(tmp_path):
    (tmp_path / "r.csv").write_text("onset,duration,event\n44260.25,10,Arousal\n44261,20,Apnea")
    assert [one.onset_seconds for one in read_event_table(tmp_path / "r.csv")] == [44260.25, 44261]


def test_a_bare_list_of_stages_is_taken_as_epochs_unless_a_heading_or_times_put_that_in_doubt(tmp_path):
    (tmp_path / "r.txt").write_text("W\nN1\n?\nN2\n")
    events = read_table(tmp_path / "r.txt", Start(), 120, notes := [])
    assert [(one.onset_seconds, one.text) for one in events] == [(0, "W"), (30, "N1"), (60, "?"), (90, "N2")]
    assert notes == []
    for text in ("Night 3\nW\nN1\nN2\n", "7 W\n8 N1\n9 N2\n", "W 60\nN1 90\nN2 300\n"):
        (tmp_path / "r.txt").write_text(text)
        with pytest.raises(SnoozeError, match="no row names the columns"):
            read_event_table(tmp_path / "r.txt")
