"""One model's result for one night as a file: NumPy arrays, and a JSON object among them for the rest."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.evaluation.events import ArousalTrace, EventJudge, JudgedEvents, Threshold
from snooze.evaluation.model_result import ModelResult, Overview
from snooze.metrics.counts import Counts
from snooze.metrics.event_scores import EventResult, Reference
from snooze.system.files import atomic_file

_PLAIN_FIELDS = ("seconds", "borrowed", "digest", "was_trained_on", "targets_are_reras")
_OVERVIEW_ARRAYS = ("peaks", "targets", "unscored")
# What reading a file raises that is absent, cut short or overwritten.
UNREADABLE = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def write_result(
    path: Path, made_from: Mapping[str, str], result: ModelResult, trace: ArousalTrace | None
) -> None:
    """Write a result, with digests of what it was `made_from`."""
    assert result.overview
    facts = {name: getattr(result, name) for name in _PLAIN_FIELDS} | {
        "made_from": made_from,
        # A file's own words may name the patient, and the folder is shared.
        "notes": [note.text for note in result.notes],
        "duration_seconds": result.overview.duration_seconds,
        "side_outputs": list(result.side_counts),
        "events": {kind: _event_facts(events) for kind, events in result.events.items()},
    }
    arrays = {name: getattr(result.overview, name) for name in _OVERVIEW_ARRAYS}
    for output, counts in {"arousal": result.counts, **result.side_counts}.items():
        arrays[f"counts.{output}"] = np.stack([counts.targets, counts.others])
    for kind, events in result.events.items():
        arrays[f"events.{kind}"] = events.rows
    if trace:
        facts["trace"] = {"rate": trace.rate, "kinds": list(trace.judge.reference.truth)}
        arrays |= _trace_arrays(trace)
    arrays["facts"] = np.frombuffer(json.dumps(facts).encode(), np.uint8)
    with (
        atomic_file(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive,
    ):
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def _event_facts(events: JudgedEvents) -> dict[str, Any]:
    scores = asdict(events.scores) | {"counts": events.scores.counts.tolist()}
    return {"scores": scores, "threshold": asdict(events.threshold)}


def _trace_arrays(trace: ArousalTrace) -> dict[str, Array]:
    """Keep the output as runs of one level, since it seldom changes from one sample to the next."""
    starts = np.r_[0, 1 + np.flatnonzero(trace.levels[1:] != trace.levels[:-1])]
    lengths = np.diff(starts, append=len(trace.levels))
    judge = trace.judge
    arrays = {
        "level_changes": np.diff(trace.levels[starts], prepend=0).astype(np.int16),
        "run_lengths": lengths.astype(np.min_scalar_type(lengths.max())),
        "is_left_out": trace.is_left_out,
        "stages": judge.stages,
        "truth": np.stack(list(judge.reference.truth.values())),
        "known": np.stack([judge.reference.known[kind] for kind in judge.reference.truth]),
    }
    return arrays if judge.wake is None else arrays | {"wake": judge.wake}


def read_result(path: Path, threshold: float | None) -> tuple[dict[str, str], ModelResult]:
    """Return what a result was made from, and the result, at the user's threshold if there is one."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        facts = json.loads(arrays["facts"].tobytes())
        result = ModelResult(
            Counts(*arrays["counts.arousal"]),
            side_counts={output: Counts(*arrays[f"counts.{output}"]) for output in facts["side_outputs"]},
            events={kind: _events(told, arrays[f"events.{kind}"]) for kind, told in facts["events"].items()},
            overview=Overview(facts["duration_seconds"], *(arrays[name] for name in _OVERVIEW_ARRAYS)),
            notes=list(map(Note, facts["notes"])),
            **{name: facts[name] for name in _PLAIN_FIELDS},
        )
        trace = _trace(facts["trace"], arrays) if result.needs_trace(threshold) else None
    return facts["made_from"], result.at_threshold(threshold, trace)


def _events(facts: Mapping[str, Any], rows: Array) -> JudgedEvents:
    scores = facts["scores"] | {"counts": np.array(facts["scores"]["counts"])}
    return JudgedEvents(EventResult(**scores), rows, Threshold(**facts["threshold"]))


def _trace(facts: Mapping[str, Any], arrays: Mapping[str, Array]) -> ArousalTrace:
    levels = np.repeat(np.cumsum(arrays["level_changes"]).astype(np.uint16), arrays["run_lengths"])
    truth = dict(zip(facts["kinds"], arrays["truth"], strict=True))
    known = dict(zip(facts["kinds"], arrays["known"], strict=True))
    judge = EventJudge(Reference(truth, known), arrays["stages"], arrays.get("wake"))
    return ArousalTrace(levels, facts["rate"], arrays["is_left_out"], judge)
