"""The night as a whole, checked against itself and its recording. What fails cannot be called scored."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note, doubts_by_figure
from snooze.common.spans import Annotation, Span, covered, lasting, rounded
from snooze.common.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME, STAGES, WAKE
from snooze.common.words import counted
from snooze.errors import SnoozeError
from snooze.lab.scoring.classification import (
    DUPLICATE,
    EVENT,
    FIGURE_OF,
    MOMENT_SECONDS,
    NOT_UNDERSTOOD,
    NREM,
    REMARK,
    SKIPPED,
    STAGE,
    Entry,
    ended_as,
    grouped,
    spans_of,
    usual_phase,
)
from snooze.lab.scoring.event_names import LIGHTS_ON, without_values
from snooze.lab.scoring.hypnogram import SLEEP, UNMENTIONED, Hypnogram, build_hypnogram
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.labels.scoring import (
    APNEAS,
    AROUSAL,
    AROUSAL_DELAY_SECONDS,
    EPOCH_SECONDS,
    HYPOPNEA,
    NO_STAGE,
    OTHER_TARGET,
    RERA,
    SHORTEST_RERA_SECONDS,
    Scoring,
)
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.start_time import DAY_SECONDS, time_of_day

_LONGEST_EVENT_SECONDS = 360
_SHORTEST_APNEA_SECONDS = 8
# A shorter recording may well be all sleep, or all wake.
_SHORTEST_NIGHT_SECONDS = 600
_SUBJECTS = {SLEEP_TIME: "stages", APNEA_COUNT: "apneas or hypopneas", RERA_COUNT: "RERAs or arousals"}


def check_belongs(file: ScoringFile, entries: Sequence[Entry]) -> None:
    """Refuse a file that lies wholly outside the recording."""
    length = file.duration_seconds
    placed = [entry for entry in ended_as(entries, STAGE, EVENT) if entry.name != NO_STAGE]
    if placed and all(entry.start >= length or entry.stop < 0 for entry in placed):
        first = min(entry.start for entry in placed)
        last = max(entry.stop for entry in placed)
        side = "starts after" if first > 0 else "lies outside"
        began = "" if file.start.second is None else f", which began at {time_of_day(file.start.second)},"
        raise SnoozeError(
            f"{file.path}: every event {side} the recording: they span {first:g} to {last:g} s, and the "
            f"recording{began} 0 to {length:g} s; check that it is this night's scoring, "
            "and that onsets are seconds from the start or times of day"
        )


def check_night(read: Sequence[tuple[ScoringFile, Sequence[Entry]]], stored: StoredRecord) -> Scoring:
    """Return the stages and events that hold. Warnings and doubts go to the file that they are about."""
    every = [entry for _, entries in read for entry in entries if not entry.row.fault]
    for file, entries in read:
        _check_counted_epochs(file, ended_as(entries, STAGE), stored.gaps)
        _check_gaps(file, ended_as(entries, STAGE, EVENT), stored.gaps)
        _check_span(file, ended_as(entries, STAGE, EVENT))
        _check_stages(file, [stage for stage in ended_as(entries, STAGE) if stage.name in STAGES])
    listed = _events(every)
    staged = [stage.file for stage in ended_as(every, STAGE) if stage.name in STAGES]
    hypnogram = _hypnogram_of(every, set(staged), stored)
    for family in grouped(ended_as(every, EVENT), lambda event: event.family).values():
        _remove_repeats(family)
    for file, entries in read:
        _check_lengths(file, ended_as(entries, EVENT))
    events = _events(every)
    apneas = spans_of(event for event in ended_as(every, EVENT) if event.name in APNEAS)
    by_second = hypnogram.each_second(stored.duration_seconds)
    if staged:
        for why in hypnogram.doubts:
            staged[0].doubt(why, SLEEP_TIME)
        _check_opening(hypnogram, ended_as(every, STAGE), events)
        _check_holes(staged[0], hypnogram, apneas, by_second, stored.gaps)
    in_apnea = covered(rounded(apneas), len(by_second))
    for file, entries in read:
        _check_unread(file, entries, by_second, in_apnea)
    return Scoring(
        stored.sample_count,
        stored.sampling_frequency,
        stages=hypnogram.runs,
        events=events,
        listed_events=listed,
        unscored=hypnogram.unscored,
        is_wake_alone=hypnogram.is_wake_alone,
    )


def _events(entries: Sequence[Entry]) -> list[Annotation[float]]:
    return sorted(Annotation(entry.start, entry.stop, str(entry.name)) for entry in ended_as(entries, EVENT))


def _hypnogram_of(entries: Sequence[Entry], staged: set[ScoringFile], stored: StoredRecord) -> Hypnogram:
    rate = stored.sampling_frequency
    stages, events, lights_on = [], [], []
    for entry in entries:
        mark = Annotation(round(entry.start * rate), round(entry.stop * rate), str(entry.name))
        if entry.name == LIGHTS_ON:
            lights_on.append(mark)
        elif entry.outcome == EVENT:
            events.append(mark)
        elif entry.outcome == STAGE and (entry.file in staged or not staged):
            stages.append(mark)
        elif entry.outcome == NOT_UNDERSTOOD and entry.is_surely_stage and entry.file in staged:
            # A stage of unknown name must not pass for more of the stage before it.
            stages.append(Annotation(mark.start, mark.stop, NO_STAGE))
    return build_hypnogram(stages, events, lights_on, stored)


def _check_counted_epochs(file: ScoringFile, stages: Sequence[Entry], gaps: Sequence[Span]) -> None:
    untimed = [stage for stage in stages if stage.row.is_counted]
    if untimed and sum(stop - start for start, stop in gaps) >= 1:
        file.warn(
            "its epochs have no times and the recording has gaps, so it is unknown whether they count the "
            "gaps; export the stages with their times",
            SLEEP_TIME,
        )
        if max(entry.stop for entry in untimed) < file.duration_seconds - 2 * EPOCH_SECONDS:
            for entry in untimed:
                entry.end_as(SKIPPED, "it has no time, and the recording has gaps")


def _check_gaps(file: ScoringFile, entries: Sequence[Entry], gaps: Sequence[Span]) -> None:
    inside = []
    for entry in entries:
        needs_signal = entry.outcome == EVENT or (entry.name in SLEEP and not entry.row.is_counted)
        end = min(entry.stop, entry.start + EPOCH_SECONDS)
        if needs_signal and any(start <= entry.start < stop and end <= stop for start, stop in gaps):
            inside.append(entry)
    if inside:
        opening = (
            f"a gap of the recording holds {counted(len(inside), 'row')} of events or sleep, the first at "
        )
        note = Note.of(
            opening, inside[0].place, "; such rows are left out, and its times may not count the gaps"
        )
        file.warn(note, *(entry.figure for entry in inside))
    for entry in ended_as(inside, EVENT):
        entry.end_as(SKIPPED, "it lies in a gap of the recording")


def _lies_outside(entry: Entry) -> bool:
    # A stage without a duration lasts until the next, so an early one still counts.
    is_early = entry.stop < 0 and (entry.seconds > 0 or entry.outcome == EVENT)
    return entry.name != NO_STAGE and (is_early or entry.start >= entry.file.duration_seconds)


def _check_span(file: ScoringFile, entries: Sequence[Entry]) -> None:
    length = file.duration_seconds
    outside = list(filter(_lies_outside, entries))
    sleep = [entry for entry in entries if entry.name in SLEEP]
    overlong = [entry for entry in sleep if entry.start < length < entry.stop - 2 * EPOCH_SECONDS]
    if outside:
        cause = "; check that it is this night's scoring, and its epochs' length" if len(outside) > 2 else ""
        far = [entry for entry in outside if not -EPOCH_SECONDS <= entry.start < length + EPOCH_SECONDS]
        figures = [entry.figure for entry in far if entry.name not in ("W", AROUSAL)]
        file.warn(
            f"{counted(len(outside), 'event')} lay outside the recording and did not count{cause}", *figures
        )
    elif overlong:
        entry = overlong[0]
        beyond = f": its sleep lasts {entry.stop - length:.0f} s beyond the recording's end"
        file.warn(Note.of(entry.place, beyond), SLEEP_TIME)
        if entry.seconds > DAY_SECONDS:
            entry.name = NO_STAGE
            entry.why = "its duration is impossible"
    for entry in ended_as(outside, EVENT):
        entry.end_as(SKIPPED, "it lies outside the recording")


def _check_stages(file: ScoringFile, stages: Sequence[Entry]) -> None:
    seconds = int(file.duration_seconds) + 1
    claims = np.zeros(seconds, int)
    for name in STAGES:
        spans = spans_of(stage for stage in stages if stage.name == name)
        claims += covered(rounded(spans.clip(0, seconds)), seconds)
    for _, *copies in grouped(stages, lambda stage: (stage.start, stage.stop, stage.name)).values():
        for copy in copies:
            copy.end_as(DUPLICATE, "the same stage is listed before")
    moments = Counter(stage.start for stage in ended_as(stages, STAGE) if not stage.seconds)
    disputed = EPOCH_SECONDS * sum(count > 1 for count in moments.values())
    is_disputed = claims > 1
    # Times that were rounded overlap by a second.
    if lasting(is_disputed, 2).any():
        disputed += int(is_disputed.sum())
    if disputed:
        file.warn(
            f"its stages overlap and disagree for {disputed} s; it may hold two scorers, or ends where "
            "durations are expected. Keep one scorer's rows, and check the headings",
            SLEEP_TIME,
        )


def _repeats(entry: Entry, first: Entry) -> bool:
    follows = entry.seconds > 0 and first.seconds > 0 and entry.start >= first.stop
    is_same_moment = entry.start - first.start <= 1 and not follows
    return is_same_moment or first.stop - entry.start > min(1, entry.seconds)


def _is_its_arousal(entry: Entry, rera: Entry) -> bool:
    """Some systems call a RERA's arousal a RERA too, under another name or briefly on another channel."""
    if entry.name != RERA or entry.row.scorer != rera.row.scorer:
        return False
    is_at_its_end = (rera.start + rera.stop) / 2 < entry.start <= rera.stop + AROUSAL_DELAY_SECONDS
    has_another_name = without_values(entry.row.text) != without_values(rera.row.text)
    is_brief_elsewhere = entry.row.channel != rera.row.channel and entry.seconds < SHORTEST_RERA_SECONDS
    return is_at_its_end and (has_another_name or is_brief_elsewhere)


def _may_be_a_second_opinion(row: ScoredEvent, other: ScoredEvent) -> bool:
    """It may if it differs in anything, if only in when it was scored, unless it is on another sensor."""
    if row.channel not in other.channel and other.channel not in row.channel:
        return False
    return row != other or row.cells != other.cells or row.passed_over != other.passed_over


def _remove_repeats(events: Sequence[Entry]) -> None:
    """Two apneas cannot overlap, and nor can two RERAs or two arousals. Such rows are one event."""
    listings: list[list[Entry]] = []
    for entry in sorted(events, key=lambda event: (event.start, -event.stop)):
        first = listings[-1][0] if listings else None
        if first and _is_its_arousal(entry, first):
            entry.end_as(DUPLICATE, "it is the arousal that ends ", first.place)
        elif first and _repeats(entry, first):
            listings[-1].append(entry)
            entry.end_as(DUPLICATE, "it overlaps ", first.place)
        else:
            listings.append([entry])
            continue
        first.stop = max(first.stop, entry.stop)
        if first.name == HYPOPNEA:
            first.name = entry.name
    first = listings[0][0]
    is_told = first.figure in doubts_by_figure(first.file.notes)
    if first.family in FIGURE_OF and not is_told and _may_be_two_scorings(listings):
        first.file.doubt(
            f"{len(events) - len(listings)} {_SUBJECTS[first.figure]} overlap others and were not counted "
            "again. It may hold two scorers' events, so keep one scorer's rows",
            first.figure,
        )


def _may_be_two_scorings(listings: Sequence[Sequence[Entry]]) -> bool:
    """Many events have several rows that differ. That does no harm if all have two, or one a channel."""
    differing = 0
    is_even = True
    for first, *repeats in listings:
        # A moment within an event that lasts is only a mark on it.
        opinions = [entry for entry in repeats if entry.seconds or not first.seconds]
        differing += sum(_may_be_a_second_opinion(entry.row, first.row) for entry in opinions)
        channels = {entry.row.channel for entry in (first, *repeats)}
        is_even &= 0 < len(repeats) < max(2, len(channels))
    return differing > max(1, 0.02 * len(listings)) and not is_even


def _check_lengths(file: ScoringFile, events: Sequence[Entry]) -> None:
    too_long = [
        event for event in events if event.seconds > _LONGEST_EVENT_SECONDS and event.name != OTHER_TARGET
    ]
    if too_long:
        longest = max(event.seconds for event in too_long)
        file.warn(
            f"{counted(len(too_long), 'event')} lasted an impossible time, up to {longest:g} s; the "
            "durations may be ends, milliseconds or samples, so check the headings",
            *(event.figure for event in too_long),
        )
    apneas = [event for event in events if event.name in APNEAS]
    brief = [apnea for apnea in apneas if apnea.seconds < MOMENT_SECONDS]
    if 2 * len(brief) > len(apneas):
        file.warn(
            f"most of its apneas last under {MOMENT_SECONDS} s; the durations may be absent or in minutes, "
            "so check the headings",
            APNEA_COUNT,
        )
    elif brief:
        opening = f"{counted(len(brief), 'apnea')} had no duration and may only be a remark, the first at "
        file.warn(Note.of(opening, brief[0].place), APNEA_COUNT)


def _check_opening(
    hypnogram: Hypnogram, stages: Sequence[Entry], events: Sequence[Annotation[float]]
) -> None:
    """Time before the first stage keeps its labels if it holds events, but it is still no sleep."""
    first = min(stages, key=lambda stage: stage.start)
    is_told = hypnogram.is_wake_alone or any(start == 0 for start, _ in hypnogram.unscored)
    early = sum(event.stop <= first.start for event in events)
    if early and first.seconds and not is_told:
        first.file.warn(f"its first {first.start:g} s hold {counted(early, 'event')} but no stage")


def _check_holes(
    file: ScoringFile, hypnogram: Hypnogram, apneas: Array, by_second: Array, gaps: Sequence[Span]
) -> None:
    inner = []
    for start, stop in hypnogram.holes:
        is_gap = any(max(abs(start - first), abs(stop - last)) <= EPOCH_SECONDS for first, last in gaps)
        if start > 0 and stop < file.duration_seconds - 1.5 / file.sampling_frequency and not is_gap:
            inner.append((start, stop))
    stray = sum(
        (by_second[max(int(start), 0) : int(stop) + 1] == UNMENTIONED).all() for start, stop in apneas
    )
    if any(abs(stop - start - 3600) < 1 for start, stop in inner):
        why = "its stages skip exactly an hour, as if the clocks changed; give seconds or UTC offsets"
        file.doubt(why, SLEEP_TIME)
    elif stray > 1 and not hypnogram.is_wake_alone:
        file.doubt(f"{stray} apneas lie in time that has no stage, so stages may be missing", SLEEP_TIME)
    elif any(stop - start > 2 * EPOCH_SECONDS and by_second[int(start) - 1] > WAKE for start, stop in inner):
        file.doubt("its stages break off in sleep and go on later, so some may be missing", SLEEP_TIME)


def _phase_of_changes(stages: Sequence[Entry]) -> int | None:
    """Where stages are a bare list of changes, give the second of an epoch at which they come."""
    if not stages or any(stage.seconds or stage.is_surely_stage for stage in stages):
        return None
    phase, count = usual_phase(stages)
    return phase if 2 * count > len(stages) else None


def _figure_at_stake(entry: Entry, looks_like_a_stage: bool, has_room_for_an_apnea: bool) -> str | None:
    """Say which figure an unread row could change."""
    wording = entry.wording
    lasts = _SHORTEST_APNEA_SECONDS <= entry.seconds <= _LONGEST_EVENT_SECONDS
    if entry.outcome == REMARK:
        # A note's duration, if it has one, is its system's default.
        may_be_an_apnea = lasts and entry.name in APNEAS and entry.seconds % 5 != 0
    elif entry.is_surely_stage or looks_like_a_stage:
        return SLEEP_TIME
    elif wording.mentions_arousal and not wording.mentions_breathing:
        return RERA_COUNT
    else:
        may_be_an_apnea = lasts or (wording.mentions_breathing and entry.seconds > MOMENT_SECONDS)
    return APNEA_COUNT if may_be_an_apnea and has_room_for_an_apnea else None


def _check_unread(file: ScoringFile, entries: Sequence[Entry], by_second: Array, in_apnea: Array) -> None:
    """Find the rows that were not understood, and that could change a figure."""
    stages = ended_as(entries, STAGE)
    phase = _phase_of_changes(stages)
    doubtful = defaultdict(list)
    for entry in ended_as(entries, NOT_UNDERSTOOD, REMARK):
        if entry.row.fault or entry.start >= file.duration_seconds or entry.stop < 0:
            continue
        span = slice(max(int(entry.start), 0), max(int(entry.stop), int(entry.start) + 1, 1))
        fills_a_hole = (
            bool(stages) and entry.seconds >= EPOCH_SECONDS / 2 and np.mean(by_second[span] < 0) > 0.5
        )
        begins_an_epoch = entry.phase == phase and not entry.seconds and len(entry.row.text.split()) <= 2
        has_room = (by_second[span] != WAKE).any() and not in_apnea[span].any()
        if figure := _figure_at_stake(entry, bool(fills_a_hole or begins_an_epoch), bool(has_room)):
            doubtful[figure].append(entry)
    for figure, rows in doubtful.items():
        count = sum(entry.row.row_count for entry in rows)
        opening = (
            f"{counted(count, 'row')} could not be understood and may hold {_SUBJECTS[figure]}, the first at "
        )
        file.doubt(Note.of(opening, rows[0].place), figure)


def check_both_wake_and_sleep(scoring: Scoring) -> list[Note]:
    """Warn of a night with no wake, or no sleep, which has most likely had a stage misread."""
    rate = scoring.sampling_frequency
    seconds: dict[str, float] = defaultdict(float)
    if scoring.label_file and scoring.label_file.stages is not None:
        each_second = scoring.label_file.stages[:: max(round(rate), 1)]
        seconds = {stage: float(np.sum(each_second == code)) for code, stage in enumerate(STAGES)}
    elif not scoring.is_wake_alone:
        for stage in scoring.stages:
            start, stop = scoring.span_of(stage)
            seconds[stage.name] += max(stop - start, 0)
    awake = seconds["W"]
    asleep = sum(seconds[stage] for stage in SLEEP)
    if awake + asleep < _SHORTEST_NIGHT_SECONDS or (awake and asleep):
        return []
    note = Note(
        f"the stages hold no {'sleep' if awake else 'wake'} at all; a stage's name or code may have been "
        "misread, so check them with snooze inspect"
    )
    # A file may have been cut to the sleep, but no night is without non-REM sleep.
    return [note if any(seconds[stage] for stage in NREM) else note.doubting(SLEEP_TIME)]
