"""What exists only so that the runs which earlier releases began can go on.

Release 0.4.0 identified Snooze's own code by its source. Those before it identified records by their files,
and 0.1.0 named runs by paths and dates. All of that is repeated here.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from snooze.common.tasks import RERA_TARGET
from snooze.errors import SnoozeError
from snooze.inference.card import CARD_NAME
from snooze.records import identity
from snooze.records.formats import open_record
from snooze.records.provenance import SIMULATED
from snooze.system.files import digest, sha256
from snooze_training import code_identity
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Partition
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.job import Job
from snooze_training.settings import ALIASES, CommonSettings, with_current_names

ADOPTED = "continued-in.txt"
_BEFORE_0_4_0 = {
    "as_authors": False,
    "features": "logarithmic",
    "overlap": True,
    "block_steps": 0,
    "validation_records": 0,
}
# The paper preset of lstm-qda, before it followed the authors' entry.
_LSTM_QDA_BEFORE_0_6_0 = {
    "as_authors": False,
    "steps": 3000,
    "batch_size": 150,
    "validation_share": 0.1,
    "augmented_copies": 0,
    "clip_copies": 0,
    "features": "plain",
}
_DEFAULTS = {
    "steps": 0, "batch_size": 0, "learning_rate": 0.0, "networks": 1, "cosine_decay": False,
    "weight_decay": 0.0,
    "dropout": 0.0, "checks": 10, "validation_share": 0.1, "test_share": 0.0, "views": 0, "clip_views": 0,
    "simulated_share": 0.3, "teacher_share": 0.0, "crop_steps": 0, "segment_stride": 156, "groups": 9,
    "branch_steps": 0, "image": "distance", "cnn": "first", "seam_penalty": 0.0, "jitter": 0.0,
}  # fmt: skip
_REQUEST = ("seed", "split", "input version", "teacher", "starting model")
_ONLY_IF_USED = ("seam_penalty", "jitter")
_SCORING = ("-scoring", "-annotations", "-hypnogram")
_LABEL_ENDINGS = (
    "-arousal.mat",
    ".arousal",
    *(ending + suffix for ending in ("", "_events", *_SCORING) for suffix in (".csv", ".tsv")),
    *(f"{ending}.edf" for ending in _SCORING),
)


def in_current_terms(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Restate a stored run's description, so that it can be compared with the wanted one."""
    description = {part: stored.get(part) for part in wanted}
    description["settings"] = with_current_names(stored["settings"])
    if stored.get("release") == "0.4.0" and "snooze.arrays" in stored["code"]:
        code = code_identity.with_stated_versions(stored["code"])
        description["code"] = {module: stamp for module, stamp in code.items() if module in wanted["code"]}
        description["teacher's code"] = wanted["teacher's code"]
    return description


def fingerprint(files: Sequence[Path]) -> list[tuple[str, int, int]]:
    return [identity.of_large_file(file)[:3] for file in files]


def _is_earlier(description: Mapping[str, Any]) -> bool:
    return description.get("release", "0.2.0") in ("0.2.0", "0.3.0")


def settings_to_resume(run: Path, settings: CommonSettings) -> dict[str, Any]:
    """The values with which a run trained, for the settings that its release lacked."""
    description: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        description = json.loads((run / "run.json").read_text())
    earlier: dict[str, Any] = {}
    is_lstm_qda_as_authors = hasattr(settings, "groups") and getattr(settings, "as_authors", False)
    if is_lstm_qda_as_authors and "as_authors" not in description.get("settings", {}):
        earlier |= _LSTM_QDA_BEFORE_0_6_0
    if _is_earlier(description):
        earlier |= _BEFORE_0_4_0
    return {name: value for name, value in earlier.items() if getattr(settings, name, value) != value}


def _content(job: Job, source: TrainingRecord) -> str:
    scoring = job.reader.scoring
    checksums = list(map(sha256, job.reader.open(source.path).paths))
    since_0_3_0 = [scoring.target == RERA_TARGET, scoring.stage_codes, scoring.epoch_seconds]
    options = [
        job.reader.channels,
        scoring.event_names,
        scoring.truly_none,
        *(since_0_3_0 if any(since_0_3_0) else ()),
    ]
    return digest(source.name, checksums, source.clips, *options)


def _is_same_request(
    job: Job, partition: Partition, earlier: Mapping[str, Any], wanted: Mapping[str, Any]
) -> bool:
    """Compare two runs' descriptions, but for the code and for settings that the earlier release lacked."""
    settings = {name: value for name, value in _BEFORE_0_4_0.items() if name in wanted["settings"]}
    settings |= with_current_names(earlier["settings"])
    sources = [record.source for record in partition.fitted]
    return (
        settings.pop("steps") <= wanted["settings"]["steps"]
        and all(wanted["settings"].get(name) == value for name, value in settings.items())
        and all(earlier.get(part) == wanted[part] for part in _REQUEST)
        and all(
            earlier["records"].get(name)
            == digest([_content(job, source) for source in sources if source.name == name])
            for name in wanted["records"]
        )
    )


def runs_to_go_on_with(
    job: Job, partition: Partition, described: Mapping[Path, Mapping[str, Any]], wanted: Mapping[str, Any]
) -> Iterator[tuple[Path, int, str]]:
    """Each with the number of steps that it was to take, and its release."""
    for path, found in described.items():
        if (
            _is_earlier(found)
            and not (path / ADOPTED).exists()
            and _is_same_request(job, partition, found, wanted)
        ):
            yield path, found["settings"]["steps"], found.get("release", "0.2.0")
    for path, steps in _runs_of_first_release(job, partition):
        if not (path / ADOPTED).exists() and not settings_to_resume(path, job.settings):
            yield path, steps, "0.1.0"


def _label_files(record: Path) -> list[Path]:
    for place in (record, record.resolve()):
        beside = [path for path in place.parent.iterdir() if path.name.startswith(place.stem)]
        by_ending = {path.name[len(place.stem) :].lower(): path for path in beside}
        if found := [by_ending[ending] for ending in _LABEL_ENDINGS if ending in by_ending]:
            return found
    return []


def _teacher_identity(job: Job) -> str | None:
    if not job.teacher:
        return None
    cards = [
        json.loads((location.folder / CARD_NAME).read_text()) for location in job.teacher.model.locations
    ]
    return digest(
        [{name: value for name, value in card.items() if name != "format_version"} for card in cards]
    )


def _cache_name(job: Job, source: TrainingRecord, teacher: str | None) -> str:
    files = fingerprint([*open_record(source.path).files, *_label_files(source.path)])
    read = digest(
        1,
        files,
        job.reader.channels,
        job.reader.scoring.event_names,
        teacher if source.kind != SIMULATED else None,
    )
    options = {
        name: value for name, value in job.preparer.options.items() if name not in ("saturation", "features")
    }
    views = job.settings.clip_copies if source.clips else job.settings.augmented_copies
    key = digest(read, job.recipe.method.input_version, options, source.clips, views, views and job.seed)
    return f"{key}.0.f16"


def _likely_steps(job: Job, runs: list[Path]) -> list[int]:
    """The run may have been meant to take fewer steps than are now asked for."""
    found = {job.settings.steps, *(preset.steps for preset in job.recipe.presets.values())}
    for run in runs:
        with suppress(SnoozeError, OSError):
            found.add(Checkpoint.load(run / "network1.npz").step)
    return sorted((steps for steps in found if steps <= job.settings.steps), reverse=True)


def _runs_of_first_release(job: Job, partition: Partition) -> Iterator[tuple[Path, int]]:
    """Folders that hold this very run, each with the number of steps that it was to take."""
    folder = job.work / "runs"
    method = job.name
    runs = [run for run in folder.glob(f"{method}-*") if not (run / "run.json").exists()]
    if not runs or job.start:
        return
    teacher = _teacher_identity(job)
    caches = [_cache_name(job, record.source, teacher) for record in partition.fitted]
    current = asdict(job.settings)
    settings = {name: current.get(ALIASES.get(name, name), default) for name, default in _DEFAULTS.items()}
    settings = {name: value for name, value in settings.items() if value or name not in _ONLY_IF_USED}
    for steps in _likely_steps(job, runs):
        run = folder / f"{method}-{digest(settings | {'steps': steps}, job.seed, caches)}"
        with suppress(OSError, ValueError, KeyError):
            if json.loads((run / "splits.json").read_text())["networks"] == partition.names()["networks"]:
                yield run, steps
