"""The night report's table of events. Each row says whose it is, and a tally accounts for every row."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from snooze.common.spans import as_spans, touching
from snooze.common.words import counted
from snooze.lab.night.comparison import Comparison
from snooze.lab.night.event import THE_LAB, THE_REVIEW, by_model
from snooze.lab.night.night import Night
from snooze.lab.outputs.event_files import ANSWERS
from snooze.lab.review.decisions import DISPUTED, FROM_AROUSAL, LAB, REJECTED, UNDECIDED, Rera
from snooze.metrics.detection import APNEA, KIND_NAMES, TARGET, WAKE


@dataclass(frozen=True, order=True)
class Row:
    """`number` is a RERA's place in the night's list, and `reference` is what the lab's scoring has there."""

    onset: float
    duration: float
    kind: str
    title: str
    whose: str
    decision: str
    reference: str = ""
    number: int = -1
    state: str = ""
    eeg_arousal: str = ""
    peak: float | None = None


def _whose(rera: Rera, model: str) -> str:
    if rera.source == LAB or rera.scorer == THE_LAB:
        return THE_LAB
    if rera.state == UNDECIDED:
        return "a scored arousal" if rera.source == FROM_AROUSAL else by_model(model)
    return f"scorer {rera.scorer}" if rera.scorer and rera.state != DISPUTED else THE_REVIEW


def _outside_sleep(night: Night, start: float, stop: float) -> str:
    is_outside = night.sleep is not None and not touching(as_spans([(start, stop)]), night.sleep)[0]
    return ", but outside sleep" if is_outside else ""


def _decision(night: Night, rera: Rera) -> str:
    words = {UNDECIDED: "undecided", DISPUTED: f"disputed: {rera.scorer}"}.get(rera.state, rera.state)
    if rera.source == LAB:
        words = "scored"
    if rera.difference or rera.is_on_apnea:
        return f"{words}, but {rera.difference or 'on an apnea or a hypopnea'}"
    return words if rera.state == REJECTED else words + _outside_sleep(night, *rera.without_margins)


def event_rows(night: Night, comparison: Comparison | None) -> list[Row]:
    """List the RERAs, the other events, and the lab's that the model missed."""
    rows = []
    for number, rera in enumerate(night.reras):
        start, stop = rera.without_margins
        is_labs = rera.source == LAB
        rows.append(
            Row(
                start,
                stop - start,
                TARGET,
                KIND_NAMES[TARGET],
                _whose(rera, night.summary["model"]),
                _decision(night, rera),
                comparison.verdict(TARGET, rera.start, rera.stop) if comparison and not is_labs else "",
                number,
                rera.state,
                ANSWERS[rera.eeg_arousal],
                None if is_labs else rera.peak_probability,
            )
        )
    for event in night.select([APNEA, WAKE]):
        opening = (event.onset_seconds, event.duration_seconds, event.kind, KIND_NAMES[event.kind])
        remark = _outside_sleep(night, event.onset_seconds, event.end_seconds) if event.kind == APNEA else ""
        if event.source == LAB:
            rows.append(Row(*opening, THE_LAB, f"scored{remark}"))
        else:
            verdict = (
                comparison.verdict(event.kind, event.onset_seconds, event.end_seconds) if comparison else ""
            )
            rows.append(
                Row(*opening, event.whose, f"estimated{remark}", verdict, peak=event.peak_probability)
            )
    if comparison:
        for missed, by_whom in comparison.missed.items():
            start, stop = comparison.as_scored(missed)
            opening = (start, stop - start, missed.name, comparison.titles[missed.name])
            if by_whom:
                rows.append(Row(*opening, THE_LAB, f"missed by {by_whom}", "missed"))
            else:
                rows.append(Row(*opening, THE_LAB, "not judged, for want of signal", "not judged"))
    return sorted(rows, key=lambda row: (row.onset, row.duration, row.kind))


def tally(rows: Sequence[Row]) -> list[str]:
    """Count the rows of each kind by whose they are, in a sentence each."""
    sentences = []
    for title in sorted({row.title for row in rows}):
        counts = Counter(
            (row.whose, row.decision.split(", but")[0].split(": ")[0]) for row in rows if row.title == title
        )
        parts = [f"{count} from {whose} ({decision})" for (whose, decision), count in sorted(counts.items())]
        sentences.append(
            f"{title[0].upper()}{title[1:]}, {counted(counts.total(), 'row')}: {', '.join(parts)}."
        )
    return sentences
