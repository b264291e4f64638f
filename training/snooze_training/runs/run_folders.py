"""Which folder of checkpoints a request goes on with, and why when it is a new one."""

import json
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from snooze.common.notes import some_of
from snooze.errors import SnoozeError, UsageError
from snooze.system.console import say
from snooze.system.files import atomic_file, digest, locked, sha256, write_json, write_text
from snooze.version import __version__
from snooze_training import code_identity
from snooze_training.data.splits import Partition
from snooze_training.runs import earlier_releases
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.job import Job
from snooze_training.runs.trainer import Trainer

_DESCRIPTION = "run.json"
_ORIGIN = "resumed-from.txt"
_EARLIER = "earlier-commands.json"
_NAMES_SHOWN = 3
Description = dict[str, Any]


def _code(job: Job) -> code_identity.Code:
    recipe = job.recipe
    roots = [recipe.network, recipe.sampler, recipe.loss, recipe.optimizer, type(recipe), Trainer]
    return job.preparer.code | code_identity.of_code(*roots)


def code_of(job: Job) -> str:
    return digest(_code(job))


def describe_run(job: Job, partition: Partition) -> Description:
    """Describe all that decides the weights. Nothing in it depends on where the data lie."""
    recipe = job.recipe
    records = partition.fitted
    night_copies, clip_copies = job.settings.copy_counts()
    # Stored runs are keyed on this very number.
    is_augmented = night_copies or clip_copies
    description = {
        "settings": job.settings.affecting_weights(),
        "code": _code(job),
        "records": {
            record.name: digest([other.source.content for other in records if other.name == record.name])
            for record in records
        },
        "seed": job.seed,
        "split": digest([split.names() for split in partition.networks]),
        "input version": recipe.method.input_version,
        "augmentation": digest(is_augmented and job.preparer.augmenter),
        "RERA times": digest([clip.reras for record in records for clip in record.source.clips]),
        "teacher": job.teacher and job.teacher.weights,
        "teacher's code": job.teacher and job.teacher.code,
        "starting model": job.start and job.start.identity,
    }
    return dict(json.loads(json.dumps(description)))


def run_folder(job: Job, description: Description) -> Path:
    return job.work / "runs" / f"{job.name}-{digest(description)}"


def open_run(job: Job, partition: Partition, indices: Sequence[int], unfitted: Sequence[str] = ()) -> Path:
    """Return the run's folder, with whatever checkpoints it may rightly go on from.

    `indices` are the networks that this job trains. Other jobs may be training the rest. `unfitted` names the
    records that it holds out.
    """
    wanted = describe_run(job, partition)
    run = run_folder(job, wanted)
    checkpoints = [run / f"network{index + 1}.npz" for index in indices]
    if job.restart and job.resume_from and job.resume_from.resolve() == run.resolve():
        raise UsageError("--restart would delete the checkpoints that --resume-from names; give only one")
    with locked(run):
        for path in checkpoints if job.restart else ():
            with locked(path):
                path.unlink(missing_ok=True)
            (run / _ORIGIN).unlink(missing_ok=True)
            (run / _EARLIER).unlink(missing_ok=True)
        if job.resume_from:
            _resume(job, job.resume_from, run)
        elif not job.restart and not (run / _DESCRIPTION).is_file():
            say(_begin(job, partition, run, wanted, unfitted))
        _describe_in(run, job, partition, wanted | {"held out": sorted(unfitted)})
    say(f"splits, checkpoints and history are in {run}")
    return run


def _resume(job: Job, source: Path, run: Path) -> None:
    """Go on from the run that the user named, and from no other."""
    checkpoints = sorted(source.glob("network*.npz"))
    if not checkpoints:
        raise SnoozeError(f"{source}: holds no checkpoints; give a folder from {run.parent}")
    origin = digest(list(map(sha256, checkpoints)))
    # The same command, repeated after a kill, finds checkpoints that did come from there.
    is_continued = source.resolve() == run.resolve() or (
        (run / _ORIGIN).is_file() and (run / _ORIGIN).read_text() == origin
    )
    if any(run.glob("network*.npz")) and not is_continued:
        raise SnoozeError(
            f"{run}: this run has checkpoints of its own, which did not come from {source}; "
            "add --restart to replace them, or leave out --resume-from to go on with them"
        )
    if source.resolve() != run.resolve():
        write_text(run / _ORIGIN, origin)
        _carry_over(job, source, run)
    say(f"going on from {source}, as asked, whatever has changed since")


def _describe_in(run: Path, job: Job, partition: Partition, wanted: Description) -> None:
    write_json(run / "splits.json", {"seed": job.split_seed, **partition.names()})
    write_json(run / _DESCRIPTION, wanted | {"release": __version__, "command": job.command})


def _begin(job: Job, partition: Partition, run: Path, wanted: Description, unfitted: Sequence[str]) -> str:
    stored = dict(_earlier_runs(run))
    earlier: dict[Path, Description] = {
        path: earlier_releases.in_current_terms(found, wanted) for path, found in stored.items()
    }
    steps = job.settings.steps
    for path, found in earlier.items():
        if found == wanted and not (path / earlier_releases.ADOPTED).exists():
            _carry_over(job, path, run)
            write_text(path / earlier_releases.ADOPTED, f"{run.name}\n")
            return f"going on from {path.name}, which Snooze {stored[path].get('release')} began"
    shorter = [
        (found["settings"]["steps"], path)
        for path, found in earlier.items()
        if _with_steps(found, steps) == wanted and found["settings"]["steps"] < steps
    ]
    if shorter:
        before, path = max(shorter)
        _carry_over(job, path, run, is_extension=True)
        restarts = (
            "; the learning rate follows the longer schedule from there" if job.settings.cosine_decay else ""
        )
        return f"extending {path.name} from {before} to {steps} steps{restarts}"
    for path, before, release in earlier_releases.runs_to_go_on_with(job, partition, stored, wanted):
        _carry_over(job, path, run, is_extension=before < steps)
        write_text(path / earlier_releases.ADOPTED, f"{run.name}\n")
        return (
            f"going on from {path.name}, which Snooze {release} began. Its code cannot be compared with "
            "this release's, so if you have edited the recipe or the label rule since, add --restart"
        )
    if not earlier:
        return f"a new run: {run.parent} holds no earlier one of {job.name} to go on with"
    changes = {
        path: list(_changes(found, wanted, {*unfitted, *_held_out_of(path, stored[path])}))
        for path, found in earlier.items()
    }
    nearest = min(changes, key=lambda path: len(changes[path]))
    why = "; ".join(changes[nearest])
    return f"a new run: since {nearest.name}, {why}. With --resume-from it would go on regardless"


def _earlier_runs(run: Path) -> Iterator[tuple[Path, Description]]:
    """Of the same recipe, the latest first."""
    paths = run.parent.glob(f"{run.name.rpartition('-')[0]}-{'?' * len(digest())}/{_DESCRIPTION}")
    for path in sorted(paths, key=lambda path: -path.stat().st_mtime_ns):
        with suppress(ValueError, KeyError, TypeError):
            found = json.loads(path.read_text())
            if found["settings"]["steps"] and any(path.parent.glob("network*.npz")):
                yield path.parent, found


def _with_steps(description: Description, steps: int) -> Description:
    return description | {"settings": description["settings"] | {"steps": steps}}


def earlier_commands(run: Path) -> list[str]:
    """Those of the runs that this one went on from, the first one first."""
    with suppress(OSError, ValueError):
        return list(json.loads((run / _EARLIER).read_text()))
    return []


def _carry_over(job: Job, source: Path, run: Path, *, is_extension: bool = False) -> None:
    """Copies, so that the earlier run stays whole. A branch does not outlast a change in its parent."""
    with suppress(FileNotFoundError, json.JSONDecodeError, KeyError):
        command = json.loads((source / _DESCRIPTION).read_text())["command"]
        if command != job.command:
            write_json(run / _EARLIER, [*earlier_commands(source), command])
    for index in range(job.settings.networks):
        name = f"network{index + 1}.npz"
        if is_extension and job.recipe.parent(index, job.settings) is not None:
            continue
        if (source / name).is_file() and not (run / name).exists():
            if (step := Checkpoint.load(source / name).step) > job.recipe.settings_of(
                index, job.settings
            ).steps:
                raise SnoozeError(
                    f"{source / name}: has taken {step} steps already; raise steps to go on from it"
                )
            with atomic_file(run / name) as temporary:
                shutil.copyfile(source / name, temporary)


def _held_out_of(run: Path, description: Description) -> list[str]:
    with suppress(OSError, ValueError, KeyError):
        return list(description.get("held out") or json.loads((run / "splits.json").read_text())["test"])
    return []


def _changes(old: Description, new: Description, held_out: Collection[str]) -> Iterator[str]:
    """Say how two runs differ. A record that either one holds out has not been added or removed."""

    def differing(part: str) -> list[str]:
        one: Mapping[str, Any] = old.get(part) or {}
        return sorted(name for name in {*one, *new[part]} if one.get(name) != new[part].get(name))

    for name in differing("settings"):
        yield f"{name} went from {old['settings'].get(name)} to {new['settings'].get(name)}"
    if names := differing("code"):
        # The user's own modules come first, since the others may only be what those import.
        names.sort(key=lambda name: name.startswith("snooze"))
        yield f"the code of {some_of(names, _NAMES_SHOWN)} changed"
    in_both = set(old.get("records") or {}) & set(new["records"])
    if names := [name for name in differing("records") if name in in_both or name not in held_out]:
        yield f"records were added, removed or changed ({some_of(names, _NAMES_SHOWN)})"
    elif old.get("split") != new["split"]:
        yield "other records are held out (--split-seed or --splits keeps them the same)"
    for part in new:
        is_explained = part == "split" or (part == "RERA times" and differing("records"))
        if not isinstance(new[part], dict) and old.get(part) != new[part] and not is_explained:
            yield f"the {part} changed"
