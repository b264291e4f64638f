"""One record through next.sh's steps, printing the seconds of each as JSON."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


class Timed:
    """Stands in for a function, and adds up the seconds that its calls take."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.seconds = 0.0

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        started = time.perf_counter()
        result = self.function(*arguments, **keywords)
        self.seconds += time.perf_counter() - started
        return result


def main(record: str) -> None:
    marks = {"": time.perf_counter()}
    from snooze.system.allocator import keep_freed_memory

    keep_freed_memory()
    from snooze.inference.model import FrozenModel
    from snooze.inference.model_folder import ModelFolder
    from snooze.metrics.vec import write_vec
    from snooze.records.montage import channel_loader
    from snooze.records.recording import load_recording

    marks["imports"] = time.perf_counter()
    (model,) = FrozenModel.named().members
    assert isinstance(model, ModelFolder)
    graphs = model.graphs
    method = model.method.arousal_alone or model.method
    marks["model"] = time.perf_counter()
    channel_loader.assess = assess = Timed(channel_loader.assess)
    recording = load_recording(record)
    now = time.perf_counter()
    marks["read"] = now - assess.seconds
    marks["sensor check"] = now
    inputs = method.prepare(recording, model.card.input_options)
    marks["prepare"] = time.perf_counter()
    steps = method.infer(inputs, graphs)
    marks["network"] = time.perf_counter()
    write_vec(Path("stages.vec"), model.method.grid.spread(steps[:, 0], recording.sample_count).clip(0, 1))
    marks["write"] = time.perf_counter()
    print_stages(marks)


def print_stages(marks: dict[str, float]) -> None:
    pairs = zip(list(marks)[1:], marks.values(), strict=False)
    print(json.dumps({stage: marks[stage] - started for stage, started in pairs}))


if __name__ == "__main__":
    main(sys.argv[1])
