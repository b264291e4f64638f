"""Private text stays in the terminal, and our own words are passed on whole."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import SCORING, analysed, read_page, snooze_command
from snooze.common.notes import Note, quoted

pytestmark = pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")


@given(st.text(), st.text(max_size=50), st.text())
def test_a_quotation_is_left_out_whatever_surrounds_it(before, private, after):
    note = Note.of(Note.of(before, quoted(private)), after)
    assert (note.text, note.in_full) == (f"{before}[...]{after}", f"{before}{private!r}{after}")


@pytest.mark.slow
@pytest.mark.parametrize("row", ["400,20,O'Sleeper's \\ xyz", "O'Sleeper,20,Hypopnea"])
def test_a_files_words_reach_the_terminal_and_no_output(scored, tmp_path, row, capsys):
    record = scored(f"{SCORING}{row}\n")
    out = tmp_path / "out"
    snooze_command("predict", record, "-o", out, "--report", "--summary", out / "s.csv")
    snooze_command("predict", record, "-o", out / "more", "--summary", out / "t.csv", "--use-scoring")
    snooze_command("evaluate", record, "--json", out / "s.json", "--report", out / "e.html")
    assert "Sleeper" in capsys.readouterr().err and "[...]" in read_page(out / "night.html").text
    assert not [path for path in out.rglob("*") if path.is_file() and b"Sleeper" in path.read_bytes()]


def test_our_own_advice_keeps_its_quotation_marks(scored, tmp_path):
    record = scored("00:01:00,30,W\n00:01:30,900,N2\n")
    content = bytearray(record.read_bytes())
    content[176:184] = b"00.00.10"
    record.unlink()
    record.write_bytes(content)
    assert 'head the column "elapsed"' in analysed(record).summary["warnings"]


def test_each_event_and_figure_says_whose_it_is(scored):
    night = analysed(scored(f"{SCORING}1100,12,RERA\n", "598,35,listed RERA accepted\n"))
    assert [event.whose for event in night.select()] == ["the review", "the model m", "the lab"]
    assert {event.whose for event in night.select(["wake", "apnea"])} == {"the lab"}
    assert night.figures["ahi"].whose == ("the lab",)
    assert night.figures["rdi"].whose == ("the lab", "the review", "the model m")
    assert analysed(scored(), use_scoring=False).figures["total_sleep_time"].whose == ("the model m",)
