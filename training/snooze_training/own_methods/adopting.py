"""A model from a user's `load` and weights that were trained elsewhere."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from snooze.errors import ModelError
from snooze.inference.card import CARD_NAME, THRESHOLD_RECORDS
from snooze.inference.model_names import is_model
from snooze.records.recording import Recording
from snooze_training.evaluation.held_out_scores import ScoredSets
from snooze_training.export.ending import write_finished_model
from snooze_training.export.model_contents import ModelContents
from snooze_training.export.proof import Proven
from snooze_training.own_methods.functions_model import FunctionsModel, prove
from snooze_training.projects import files_named
from snooze_training.runs.own_job import OwnJob

Layout = dict[Path, Path]  # the source of each file, by its place in the folder that `load` is given


def adopt_weights(
    job: OwnJob, target: Path, weights: Sequence[Path], records: Sequence[Path], sets: ScoredSets
) -> None:
    """Without `weights`, take the files that `load` needs. Any `records` choose the threshold."""
    assert job.project
    contents = ModelContents.of(job.project)
    probe = _probe(job, records)
    if weights:
        layouts = _layouts(
            job,
            [job.project.locate(path) for path in weights],
            _left_out(job, target, [*records, *chain(*sets.values())]),
        )
        found = list(layouts)
        from_folders = set(found[0].values()) - set(map(job.project.locate, weights))
        contents = replace(contents, from_folders={*contents.from_folders, *from_folders})
        proven = _in_the_layout_that_loads(job, contents, found, probe)
    else:
        proven = prove(job, contents, probe, lies_in_project=True)
    fields = {
        "command": job.command,
        "denied_channels": job.denied_channels,
        "notes": [
            "These weights were trained elsewhere, so Snooze cannot warn you of nights that they have seen."
        ],
    }
    trained = FunctionsModel(job, target, proven, fields, records, "records")
    write_finished_model(job, trained, target, {THRESHOLD_RECORDS: records, **sets})


def _probe(job: OwnJob, records: Sequence[Path]) -> Recording:
    if records:
        return job.reader.open(records[0]).read_unlabelled()
    from snooze.simulation.night import simulate_night

    night = simulate_night(seed=0, number=1, hours=1)[0]
    signals = {name: signal for name, signal in night.signals.items() if name not in job.denied_channels}
    return replace(night, signals=signals)


def _left_out(job: OwnJob, target: Path, records: Sequence[Path]) -> set[Path]:
    """List what a folder of weights may hold beside them, above all when it is the project's folder."""
    models = [folder for folder in target.parent.iterdir() if is_model(folder)]
    nights = [*job.reader.inputs(records), *(record.parent for record in records)]
    return {path.resolve() for path in (target, job.work, *models, *nights)}


def _layouts(job: OwnJob, weights: Sequence[Path], left_out: set[Path]) -> Iterator[Layout]:
    """Yield each way in which the paths can be meant. Only `load` can tell which of them is."""
    files = {path: files_named(path, left_out) for path in weights}
    every_file = [file for found in files.values() for file in found]
    bases = [job.file.folder, job.first_folder, Path(os.path.commonpath([path.parent for path in weights]))]
    if len(weights) == 1 and weights[0].is_dir():
        every_file = [file for file in every_file if file != weights[0] / CARD_NAME]
        bases.insert(0, weights[0])
    for base in dict.fromkeys(bases):
        if all(path.is_relative_to(base) for path in weights):
            yield {file.relative_to(base): file for file in every_file}
    # Release 0.5.0 put each beside the method's file, under its name alone.
    if len({path.parent for path in weights}) > 1 and len({path.name for path in weights}) == len(weights):
        yield {file.relative_to(path.parent): file for path, found in files.items() for file in found}


def _in_the_layout_that_loads(
    job: OwnJob, contents: ModelContents, layouts: Sequence[Layout], probe: Recording
) -> Proven:
    """Prefer a layout whose weights are seen to be opened, since a `load` may go on without them."""
    errors = []
    working = []
    for layout in layouts:
        # The model has its own copy of the method's file, and a folder of weights may hold an earlier one.
        weights = {place: path for place, path in layout.items() if place != Path(job.file.path.name)}
        try:
            working.append(prove(job, replace(contents, weights=weights), probe))
        except ModelError as error:
            errors.append(error)
        if working and working[-1].opens_weights:
            return working[-1]
    if not working:
        raise errors[0]
    return working[0]
