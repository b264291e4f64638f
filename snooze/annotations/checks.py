"""The night as a whole, checked against itself and its recording. What fails cannot be called scored."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snooze.annotations.classification import (
    DUPLICATE,
    EVENT,
    MOMENT_SECONDS,
    NOT_UNDERSTOOD,
    REMARK,
    SKIPPED,
    STAGE,
    Entry,
)
from snooze.annotations.event_names import LIGHTS_ON
from snooze.annotations.hypnogram import Hypnogram, build_hypnogram
from snooze.annotations.rule import APNEAS, AROUSAL, HYPOPNEA_NAME, NO_STAGE, RERA, Annotation
from snooze.annotations.scored_events import EPOCH_SECONDS, ScoringFile
from snooze.arrays import Array, covered
from snooze.errors import SnoozeError
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.start_time import time_of_day
from snooze.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME, STAGES

_LONGEST_EVENT_SECONDS, _SHORTEST_APNEA_SECONDS, _LONGEST_OPEN_STAGE_SECONDS = 360, 8, 5400
# A shorter recording may well be all sleep, or all wake.
_SHORTEST_NIGHT_SECONDS = 600
_SLEEP = STAGES[1:]

Read = Sequence[tuple[ScoringFile, Sequence[Entry]]]


@dataclass(frozen=True)
class CheckedNight:
    """In samples. `events` are as they were listed, and `distinct` has those that overlap as one."""

    events: Sequence[Annotation]
    distinct: Sequence[Annotation]
    hypnogram: Hypnogram


def _figure(entry: Entry) -> str:
    return SLEEP_TIME if entry.outcome == STAGE else APNEA_COUNT if entry.name in APNEAS else RERA_COUNT


def check_belongs(file: ScoringFile, entries: Sequence[Entry]) -> None:
    """Refuse a file that lies wholly outside the recording."""
    length = file.duration_seconds
    placed = [one for one in entries if one.outcome in (STAGE, EVENT) and one.name != NO_STAGE]
    if placed and all(one.start >= length or one.stop < 0 for one in placed):
        first, last = min(one.start for one in placed), max(one.stop for one in placed)
        side = "starts after" if first > 0 else "lies outside"
        began = "" if file.start.second is None else f", which began at {time_of_day(file.start.second)},"
        raise SnoozeError(
            f"{file.path}: every event {side} the recording: they span {first:g} to {last:g} s, and the "
            f"recording{began} 0 to {length:g} s; check that it is this night's scoring, "
            "and that onsets are seconds from the start or times of day"
        )


def check_night(read: Read, stored: StoredRecord) -> CheckedNight:
    """Warnings and doubts go to the file that they are about."""
    rate, length = stored.sampling_frequency, stored.sample_count
    for file, entries in read:
        _check_gaps(file, entries, stored.gaps)
        counted = [one for one in entries if one.outcome in (STAGE, EVENT)]
        _check_span(file, counted)
        _check_stages(file, [one for one in counted if one.outcome == STAGE and one.name in STAGES])

    def in_samples(entry: Entry, name: str | None = None) -> Annotation:
        return Annotation(round(entry.start * rate), round(entry.stop * rate), name or str(entry.name))

    every = [entry for _, entries in read for entry in entries if not entry.row.fault]
    events = sorted(in_samples(one) for one in every if one.outcome == EVENT)
    _remove_repeats(read)
    for file, entries in read:
        _check_lengths(file, [one for one in entries if one.outcome == EVENT])
    distinct = sorted(in_samples(one) for one in every if one.outcome == EVENT)
    staged = [
        (file, entries)
        for file, entries in read
        if any(one.outcome == STAGE and one.name in STAGES for one in entries)
    ]
    own = [entry for _, entries in staged or read for entry in entries if not entry.row.fault]
    stages = [in_samples(one) for one in own if one.outcome == STAGE]
    # A stage of unknown name must not pass for more of the stage before it.
    stages += [
        in_samples(one, NO_STAGE)
        for one in own
        if staged and one.outcome == NOT_UNDERSTOOD and one.is_surely_stage
    ]
    lights_on = [in_samples(one).start for one in every if one.name == LIGHTS_ON]
    gaps = [(round(start * rate), round(stop * rate)) for start, stop in stored.gaps]
    night = CheckedNight(events, distinct, build_hypnogram(stages, events, lights_on, gaps, length, rate))
    by_second = _stage_each_second(night.hypnogram, rate, int(length / rate) + 1)
    if staged:
        _check_hypnogram(staged[0][0], night, by_second, stored.gaps)
    for file, entries in read:
        _check_unread(file, entries, night, by_second)
    return night


def _stage_each_second(hypnogram: Hypnogram, rate: float, seconds: int) -> Array:
    """-1 where none is known, and -2 where no row speaks of that time."""
    stages = np.full(seconds, -2, np.int8)
    for run in hypnogram.runs:
        stages[max(round(run.start / rate), 0) : max(round(run.stop / rate), 0)] = (
            STAGES.index(run.name) if run.name in STAGES else -1
        )
    for code, spans in ((-1, hypnogram.unscored), (-2, hypnogram.holes)):
        for start, stop in spans:
            stages[round(start / rate) : round(stop / rate)] = code
    return stages


def _check_gaps(file: ScoringFile, entries: Sequence[Entry], gaps: Sequence[tuple[float, float]]) -> None:
    if not gaps:
        return
    counted = [one for one in entries if one.outcome == STAGE and one.row.is_counted]
    if counted and sum(stop - start for start, stop in gaps) >= 1:
        file.warn(
            "its epochs have no times and the recording has gaps, so it is unknown whether they count the "
            "gaps; export the stages with their times",
            SLEEP_TIME,
        )
        if max(one.stop for one in counted) < file.duration_seconds - 2 * EPOCH_SECONDS:
            for entry in counted:
                entry.end_as(SKIPPED, "it has no time, and the recording has gaps")
    inside = [
        one
        for one in entries
        if (one.outcome == EVENT or (one.outcome == STAGE and one.name in _SLEEP and not one.row.is_counted))
        and any(
            start <= one.start and min(one.stop, one.start + EPOCH_SECONDS) <= stop > one.start
            for start, stop in gaps
        )
    ]
    if inside:
        file.warn(
            f"{len(inside)} events or epochs of sleep lie in a gap of the recording, the first at "
            f"{inside[0].place}; they were left out, and its times may not count the gaps",
            *map(_figure, inside),
        )
    for entry in (one for one in inside if one.outcome == EVENT):
        entry.end_as(SKIPPED, "it lies in a gap of the recording")


def _check_span(file: ScoringFile, entries: Sequence[Entry]) -> None:
    length = file.duration_seconds
    # A stage without a duration lasts until the next, so an early one still counts.
    outside = [
        one
        for one in entries
        if one.name != NO_STAGE
        and (one.start >= length or (one.stop < 0 and (one.seconds or one.outcome == EVENT)))
    ]
    if outside:
        cause = "; check that it is this night's scoring, and its epochs' length" if len(outside) > 2 else ""
        far = [
            one
            for one in outside
            if one.name != "W" and not -EPOCH_SECONDS <= one.start < length + EPOCH_SECONDS
        ]
        figures = [_figure(one) for one in far if one.name != AROUSAL]
        file.warn(f"{len(outside)} events lie outside the recording and are left out{cause}", *figures)
    for entry in (one for one in outside if one.outcome == EVENT):
        entry.end_as(SKIPPED, "it lies outside the recording")
    for entry in entries:
        if entry.name in _SLEEP and entry.start < length < entry.stop - 2 * EPOCH_SECONDS and not outside:
            file.warn(
                f"{entry.place}: its sleep lasts {entry.stop - length:.0f} s beyond the recording's end",
                SLEEP_TIME,
            )
            if entry.seconds > 86_400:
                entry.name, entry.why = NO_STAGE, "its duration is impossible"
            return


def _check_stages(file: ScoringFile, stages: Sequence[Entry]) -> None:
    seconds = int(file.duration_seconds) + 1
    claims, names_at, seen = np.zeros(seconds, int), dict[float, set[str | None]](), set()
    for name in {one.name for one in stages}:
        spans = np.array([(one.start, one.stop) for one in stages if one.name == name], float)
        claims += covered(np.rint(spans).clip(0, seconds).astype(int), seconds)
    for stage in stages:
        if (key := (stage.start, stage.stop, stage.name)) in seen:
            stage.end_as(DUPLICATE, "the same stage is listed before")
        seen.add(key)
        if not stage.seconds:
            names_at.setdefault(stage.start, set()).add(stage.name)
    # Times that were rounded overlap by a second.
    disputed = int(((claims[1:] > 1) & (claims[:-1] > 1)).any() and (claims > 1).sum())
    disputed += EPOCH_SECONDS * sum(len(names) > 1 for names in names_at.values())
    if disputed:
        file.warn(
            f"its stages overlap and disagree for {disputed} s; it may hold two scorers, or ends where "
            "durations are expected. Keep one scorer's rows, and check the headings",
            SLEEP_TIME,
        )


def _remove_repeats(read: Read) -> None:
    """Two apneas cannot overlap, and nor can two RERAs or two arousals. Such rows are one event."""
    families: dict[str | None, list[tuple[Entry, ScoringFile]]] = {}
    for file, entries in read:
        for entry in (one for one in entries if one.outcome == EVENT):
            families.setdefault("apneas" if entry.name in APNEAS else entry.name, []).append((entry, file))
    for family, members in families.items():
        (first, file), *later = sorted(members, key=lambda pair: (pair[0].start, -pair[0].stop))
        repeated, unexplained = set(), 0
        for entry, _ in later:
            is_same_moment = entry.start - first.start <= 1 and not (
                entry.seconds and first.seconds and entry.start >= first.stop
            )
            if not (is_same_moment or first.stop - entry.start > min(1, entry.seconds)):
                first = entry
                continue
            is_copy = abs(entry.start - first.start) <= 1 and abs(entry.stop - first.stop) <= 1
            unexplained += bool(entry.seconds) and not is_copy and entry.row.channel == first.row.channel
            entry.end_as(DUPLICATE, f"it overlaps {first.place}")
            first.stop, first.name = (
                max(first.stop, entry.stop),
                entry.name if first.name == HYPOPNEA_NAME else first.name,
            )
            repeated.add(id(first))
        count = sum(entry.outcome == EVENT for entry, _ in members)
        # If some events are listed twice with other times and some once, two scorings may be mixed.
        is_mixed = unexplained > max(1, 0.02 * count) and (len(repeated) < count or len(members) > 2 * count)
        if family == "apneas" and is_mixed:
            file.doubts[APNEA_COUNT] = (
                f"{file.path.name}: {len(members) - count} apneas or hypopneas overlap others and were not "
                "counted again. It may hold two scorers' events, so keep one scorer's rows"
            )


def _check_lengths(file: ScoringFile, events: Sequence[Entry]) -> None:
    if too_long := [
        one for one in events if one.name in (*APNEAS, AROUSAL, RERA) and one.seconds > _LONGEST_EVENT_SECONDS
    ]:
        file.warn(
            f"{len(too_long)} apneas or arousals last an impossible time, up to "
            f"{max(one.seconds for one in too_long):g} s; the durations may be ends, milliseconds or "
            "samples, so check the headings",
            *map(_figure, too_long),
        )
    apneas = [one for one in events if one.name in APNEAS]
    brief = [one for one in apneas if one.seconds < MOMENT_SECONDS]
    if 2 * len(brief) > len(apneas):
        file.warn(
            f"most of its apneas last under {MOMENT_SECONDS} s; the durations may be absent or in minutes, "
            "so check the headings",
            APNEA_COUNT,
        )
    elif brief:
        file.warn(
            f"{len(brief)} apneas have no duration and may be remarks, the first at {brief[0].place}",
            APNEA_COUNT,
        )


def _check_hypnogram(
    file: ScoringFile, night: CheckedNight, by_second: Array, gaps: Sequence[tuple[float, float]]
) -> None:
    hypnogram, rate, total = night.hypnogram, file.sampling_frequency, file.duration_seconds
    if hypnogram.is_stretched:
        file.doubt(
            "each stage states one epoch, and was taken to last until the next, since events lie between "
            "them",
            SLEEP_TIME,
        )
    if hypnogram.open_end > _LONGEST_OPEN_STAGE_SECONDS * rate:
        file.doubt(
            f"its last stage is sleep, and nothing ends it for {hypnogram.open_end / rate / 60:.0f} min",
            SLEEP_TIME,
        )
    inner = [
        (start / rate, stop / rate)
        for start, stop in hypnogram.holes
        if start > 0
        and stop < total * rate - 1
        and not any(
            abs(start / rate - first) <= EPOCH_SECONDS >= abs(stop / rate - last) for first, last in gaps
        )
    ]
    apneas = [one for one in night.distinct if one.name in APNEAS]
    stray = sum(
        by_second[max(int(one.start / rate), 0) : int(one.stop / rate) + 1].max(initial=-2) == -2
        for one in apneas
    )
    if any(abs(stop - start - 3600) < 1 for start, stop in inner):
        file.doubt(
            "its stages skip exactly an hour, as if the clocks changed; give seconds or UTC offsets",
            SLEEP_TIME,
        )
    elif stray > 1 and not hypnogram.is_wake_alone:
        file.doubt(f"{stray} apneas lie in time that has no stage, so stages may be missing", SLEEP_TIME)
    elif any(stop - start > 2 * EPOCH_SECONDS and by_second[int(start) - 1] > 0 for start, stop in inner):
        file.doubt("its stages break off in sleep and go on later, so some may be missing", SLEEP_TIME)


def _check_unread(file: ScoringFile, entries: Sequence[Entry], night: CheckedNight, by_second: Array) -> None:
    """Find the rows that were not understood, and that could change a figure."""
    unread = [one for one in entries if one.outcome in (NOT_UNDERSTOOD, REMARK) and not one.row.fault]
    if not unread:
        return
    rate, doubtful = file.sampling_frequency, dict[str, list[Entry]]()
    apneas = np.array([(one.start, one.stop) for one in night.events if one.name in APNEAS], float).reshape(
        -1, 2
    )
    in_apnea = covered(np.rint(apneas / rate).astype(int).clip(0), len(by_second))
    stages = [one for one in entries if one.outcome == STAGE]
    lists_changes = bool(stages) and not any(one.seconds or one.is_surely_stage for one in stages)
    phases = Counter(round(one.start) % EPOCH_SECONDS for one in stages)
    for entry in (one for one in unread if one.start < file.duration_seconds and one.stop >= 0):
        span = slice(max(int(entry.start), 0), max(int(entry.stop), int(entry.start) + 1, 1))
        lasts, wording = _SHORTEST_APNEA_SECONDS <= entry.seconds <= _LONGEST_EVENT_SECONDS, entry.wording
        may_be_asleep = (by_second[span] != 0).any()
        if entry.outcome == REMARK:
            # A note's duration, if it has one, is its system's default.
            is_typed = entry.seconds % 5 == 0 or not (lasts and entry.name in APNEAS and may_be_asleep)
            doubtful.setdefault(APNEA_COUNT, []).extend([] if is_typed or in_apnea[span].any() else [entry])
            continue
        fills_a_hole = (
            bool(stages) and entry.seconds >= EPOCH_SECONDS / 2 and np.mean(by_second[span] < 0) > 0.5
        )
        begins_an_epoch = (
            lists_changes
            and not entry.seconds
            and len(entry.row.text.split()) <= 2
            and 2 * phases[round(entry.start) % EPOCH_SECONDS] > len(stages)
        )
        if entry.is_surely_stage or fills_a_hole or begins_an_epoch:
            doubtful.setdefault(SLEEP_TIME, []).append(entry)
        elif wording.mentions_arousal and not wording.mentions_breathing:
            doubtful.setdefault(RERA_COUNT, []).append(entry)
        elif (
            may_be_asleep
            and not in_apnea[span].any()
            and (lasts or (wording.mentions_breathing and entry.seconds > MOMENT_SECONDS))
        ):
            doubtful.setdefault(APNEA_COUNT, []).append(entry)
    kinds = {SLEEP_TIME: "stages", APNEA_COUNT: "apneas or hypopneas", RERA_COUNT: "RERAs or arousals"}
    for figure, rows in doubtful.items():
        if rows:
            count = sum(one.row.row_count for one in rows)
            file.doubts[figure] = (
                f"{file.path.name}: {count} row(s) that were not understood may be {kinds[figure]}, the "
                f"first at {rows[0].place}"
            )


def one_sided_note(stages: Array | None, rate: float) -> str:
    """A night with no wake, or no sleep, has most likely had a stage misread."""
    by_second = np.empty(0) if stages is None else stages[:: max(round(rate), 1)]
    awake, asleep = (by_second == 0).sum(), (by_second > 0).sum()
    if awake + asleep < _SHORTEST_NIGHT_SECONDS or (awake and asleep):
        return ""
    return (
        f"the stages hold no {'sleep' if awake else 'wake'} at all; a stage's name or code may have been "
        "misread, so check them with snooze inspect"
    )
