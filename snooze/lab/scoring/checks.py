"""The night as a whole, checked against itself and its recording. What fails cannot be called scored."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.spans import Annotation, as_spans, covered, rounded
from snooze.common.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME, STAGES
from snooze.errors import SnoozeError
from snooze.lab.scoring.classification import (
    DUPLICATE,
    EVENT,
    MOMENT_SECONDS,
    NOT_UNDERSTOOD,
    REMARK,
    SKIPPED,
    STAGE,
    Entry,
)
from snooze.lab.scoring.event_names import LIGHTS_ON
from snooze.lab.scoring.hypnogram import Hypnogram, build_hypnogram
from snooze.lab.scoring.scored_events import ScoringFile
from snooze.labels.scoring import APNEAS, AROUSAL, EPOCH_SECONDS, HYPOPNEA, NO_STAGE, RERA
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.start_time import time_of_day

_LONGEST_EVENT_SECONDS = 360
_SHORTEST_APNEA_SECONDS = 8
_LONGEST_OPEN_STAGE_SECONDS = 5400
# A shorter recording may well be all sleep, or all wake.
_SHORTEST_NIGHT_SECONDS = 600
_SLEEP = STAGES[1:]

Read = Sequence[tuple[ScoringFile, Sequence[Entry]]]


@dataclass(frozen=True)
class CheckedNight:
    """In seconds. `events` are as they were listed, and `distinct` has those that overlap as one."""

    events: Sequence[Annotation]
    distinct: Sequence[Annotation]
    hypnogram: Hypnogram


def _figure(entry: Entry) -> str:
    return SLEEP_TIME if entry.outcome == STAGE else APNEA_COUNT if entry.name in APNEAS else RERA_COUNT


def check_belongs(file: ScoringFile, entries: Sequence[Entry]) -> None:
    """Refuse a file that lies wholly outside the recording."""
    length = file.duration_seconds
    placed = [entry for entry in entries if entry.outcome in (STAGE, EVENT) and entry.name != NO_STAGE]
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


def check_night(read: Read, stored: StoredRecord) -> CheckedNight:
    """Warnings and doubts go to the file that they are about."""
    rate = stored.sampling_frequency
    length = stored.sample_count
    for file, entries in read:
        _check_gaps(file, entries, stored.gaps)
        counted = [entry for entry in entries if entry.outcome in (STAGE, EVENT)]
        _check_span(file, counted)
        _check_stages(file, [entry for entry in counted if entry.outcome == STAGE and entry.name in STAGES])

    def in_samples(entry: Entry, name: str | None = None) -> Annotation:
        return Annotation(round(entry.start * rate), round(entry.stop * rate), name or str(entry.name))

    def events_in_seconds() -> list[Annotation[float]]:
        listed = (entry for entry in every if entry.outcome == EVENT)
        return sorted(Annotation(entry.start, entry.stop, str(entry.name)) for entry in listed)

    every = [entry for _, entries in read for entry in entries if not entry.row.fault]
    events = sorted(in_samples(entry) for entry in every if entry.outcome == EVENT)
    listed = events_in_seconds()
    _remove_repeats(read)
    for file, entries in read:
        _check_lengths(file, [entry for entry in entries if entry.outcome == EVENT])
    staged = [
        (file, entries)
        for file, entries in read
        if any(entry.outcome == STAGE and entry.name in STAGES for entry in entries)
    ]
    own = [entry for _, entries in staged or read for entry in entries if not entry.row.fault]
    stages = [in_samples(entry) for entry in own if entry.outcome == STAGE]
    # A stage of unknown name must not pass for more of the stage before it.
    stages += [
        in_samples(entry, NO_STAGE)
        for entry in own
        if staged and entry.outcome == NOT_UNDERSTOOD and entry.is_surely_stage
    ]
    lights_on = [in_samples(entry).start for entry in every if entry.name == LIGHTS_ON]
    gaps = [(round(start * rate), round(stop * rate)) for start, stop in stored.gaps]
    night = CheckedNight(
        listed, events_in_seconds(), build_hypnogram(stages, events, lights_on, gaps, length, rate)
    )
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
    counted = [entry for entry in entries if entry.outcome == STAGE and entry.row.is_counted]
    if counted and sum(stop - start for start, stop in gaps) >= 1:
        file.warn(
            "its epochs have no times and the recording has gaps, so it is unknown whether they count the "
            "gaps; export the stages with their times",
            SLEEP_TIME,
        )
        if max(entry.stop for entry in counted) < file.duration_seconds - 2 * EPOCH_SECONDS:
            for entry in counted:
                entry.end_as(SKIPPED, "it has no time, and the recording has gaps")
    inside = [
        entry
        for entry in entries
        if (
            entry.outcome == EVENT
            or (entry.outcome == STAGE and entry.name in _SLEEP and not entry.row.is_counted)
        )
        and any(
            start <= entry.start and min(entry.stop, entry.start + EPOCH_SECONDS) <= stop > entry.start
            for start, stop in gaps
        )
    ]
    if inside:
        file.warn(
            Note.of(
                f"{len(inside)} events or epochs of sleep lie in a gap of the recording, the first at ",
                inside[0].place,
                "; they were left out, and its times may not count the gaps",
            ),
            *map(_figure, inside),
        )
    for entry in (entry for entry in inside if entry.outcome == EVENT):
        entry.end_as(SKIPPED, "it lies in a gap of the recording")


def _check_span(file: ScoringFile, entries: Sequence[Entry]) -> None:
    length = file.duration_seconds
    # A stage without a duration lasts until the next, so an early one still counts.
    outside = [
        entry
        for entry in entries
        if entry.name != NO_STAGE
        and (entry.start >= length or (entry.stop < 0 and (entry.seconds or entry.outcome == EVENT)))
    ]
    if outside:
        cause = "; check that it is this night's scoring, and its epochs' length" if len(outside) > 2 else ""
        far = [
            entry
            for entry in outside
            if entry.name != "W" and not -EPOCH_SECONDS <= entry.start < length + EPOCH_SECONDS
        ]
        figures = [_figure(entry) for entry in far if entry.name != AROUSAL]
        file.warn(f"{len(outside)} events lie outside the recording and are left out{cause}", *figures)
    for entry in (entry for entry in outside if entry.outcome == EVENT):
        entry.end_as(SKIPPED, "it lies outside the recording")
    for entry in entries:
        if entry.name in _SLEEP and entry.start < length < entry.stop - 2 * EPOCH_SECONDS and not outside:
            file.warn(
                Note.of(
                    entry.place, f": its sleep lasts {entry.stop - length:.0f} s beyond the recording's end"
                ),
                SLEEP_TIME,
            )
            if entry.seconds > 86_400:
                entry.name = NO_STAGE
                entry.why = "its duration is impossible"
            return


def _check_stages(file: ScoringFile, stages: Sequence[Entry]) -> None:
    seconds = int(file.duration_seconds) + 1
    claims = np.zeros(seconds, int)
    names_at: dict[float, set[str | None]] = {}
    seen = set()
    for name in {stage.name for stage in stages}:
        spans = np.array([(stage.start, stage.stop) for stage in stages if stage.name == name], float)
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
        for entry in (entry for entry in entries if entry.outcome == EVENT):
            families.setdefault("apneas" if entry.name in APNEAS else entry.name, []).append((entry, file))
    for family, members in families.items():
        (first, file), *later = sorted(members, key=lambda pair: (pair[0].start, -pair[0].stop))
        repeated = set()
        unexplained = 0
        for entry, _ in later:
            is_same_moment = entry.start - first.start <= 1 and not (
                entry.seconds and first.seconds and entry.start >= first.stop
            )
            if not (is_same_moment or first.stop - entry.start > min(1, entry.seconds)):
                first = entry
                continue
            is_copy = abs(entry.start - first.start) <= 1 and abs(entry.stop - first.stop) <= 1
            unexplained += bool(entry.seconds) and not is_copy and entry.row.channel == first.row.channel
            entry.end_as(DUPLICATE, "it overlaps ", first.place)
            first.stop = max(first.stop, entry.stop)
            first.name = entry.name if first.name == HYPOPNEA else first.name
            repeated.add(id(first))
        count = sum(entry.outcome == EVENT for entry, _ in members)
        # If some events are listed twice with other times and some once, two scorings may be mixed.
        is_mixed = unexplained > max(1, 0.02 * count) and (len(repeated) < count or len(members) > 2 * count)
        if family == "apneas" and is_mixed:
            file.doubt(
                f"{len(members) - count} apneas or hypopneas overlap others and were not counted again. "
                "It may hold two scorers' events, so keep one scorer's rows",
                APNEA_COUNT,
            )


def _check_lengths(file: ScoringFile, events: Sequence[Entry]) -> None:
    if too_long := [
        event
        for event in events
        if event.name in (*APNEAS, AROUSAL, RERA) and event.seconds > _LONGEST_EVENT_SECONDS
    ]:
        file.warn(
            f"{len(too_long)} apneas or arousals last an impossible time, up to "
            f"{max(entry.seconds for entry in too_long):g} s; the durations may be ends, milliseconds or "
            "samples, so check the headings",
            *map(_figure, too_long),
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
        file.warn(
            Note.of(
                f"{len(brief)} apneas have no duration and may be remarks, the first at ", brief[0].place
            ),
            APNEA_COUNT,
        )


def _check_hypnogram(
    file: ScoringFile, night: CheckedNight, by_second: Array, gaps: Sequence[tuple[float, float]]
) -> None:
    hypnogram = night.hypnogram
    rate = file.sampling_frequency
    total = file.duration_seconds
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
    apneas = [event for event in night.distinct if event.name in APNEAS]
    stray = sum(
        by_second[max(int(apnea.start), 0) : int(apnea.stop) + 1].max(initial=-2) == -2 for apnea in apneas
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
    unread = [entry for entry in entries if entry.outcome in (NOT_UNDERSTOOD, REMARK) and not entry.row.fault]
    if not unread:
        return
    doubtful: dict[str, list[Entry]] = {}
    apneas = as_spans((event.start, event.stop) for event in night.events if event.name in APNEAS)
    in_apnea = covered(rounded(apneas).clip(0), len(by_second))
    stages = [entry for entry in entries if entry.outcome == STAGE]
    lists_changes = bool(stages) and not any(stage.seconds or stage.is_surely_stage for stage in stages)
    phases = Counter(round(stage.start) % EPOCH_SECONDS for stage in stages)
    for entry in (entry for entry in unread if entry.start < file.duration_seconds and entry.stop >= 0):
        span = slice(max(int(entry.start), 0), max(int(entry.stop), int(entry.start) + 1, 1))
        lasts = _SHORTEST_APNEA_SECONDS <= entry.seconds <= _LONGEST_EVENT_SECONDS
        wording = entry.wording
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
            count = sum(row.row.row_count for row in rows)
            opening = f"{count} row(s) that were not understood may be {kinds[figure]}, the first at "
            file.doubt(Note.of(opening, rows[0].place), figure)


def check_both_wake_and_sleep(seconds_by_stage: Mapping[str, float]) -> list[Note]:
    """Warn of a night with no wake, or no sleep, which has most likely had a stage misread."""
    awake = seconds_by_stage.get("W", 0)
    asleep = sum(seconds_by_stage.get(stage, 0) for stage in _SLEEP)
    if awake + asleep < _SHORTEST_NIGHT_SECONDS or (awake and asleep):
        return []
    note = Note(
        f"the stages hold no {'sleep' if awake else 'wake'} at all; a stage's name or code may have been "
        "misread, so check them with snooze inspect"
    )
    # A file may have been cut to the sleep, but no night is without non-REM sleep.
    has_non_rem = any(seconds_by_stage.get(stage) for stage in ("N1", "N2", "N3"))
    return [note if has_non_rem else note.doubting(SLEEP_TIME)]
