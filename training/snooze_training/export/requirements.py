"""The packages that a user's own method needs in order to predict: those that it was seen to import."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path

from snooze.inference.card import read_card
from snooze.inference.own_code.observation import Observed
from snooze.submission.requirements import by_package, with_dependencies
from snooze.system.console import say
from snooze_training.code_identity import imported_modules


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


def requirements_of(observed: Observed, models: Iterable[Path] = ()) -> list[str]:
    """Pin what a process imported, and what the `models` that it loaded need."""
    # Snooze had imported some, such as NumPy, before the user's code asked for them.
    named = {name for source in observed.sources.values() for name in imported_modules(source)}
    files_by_package: dict[str, list[str]] = {}
    for module in observed.new_libraries | (named & set(observed.libraries)):
        files_by_package.setdefault(module.partition(".")[0], []).append(observed.libraries[module])
    distributions = {name for item in files_by_package.items() for name in _distributions_of(*item)}
    distributions.discard("snooze")
    for name in sorted(filter(_is_from_a_source_tree, distributions)):
        say(f"warning: {name} was not installed from a package index, so an entry may not be able to get it")
    of_models = [pin for folder in models for pin in read_card(folder).requirements]
    return sorted(
        (by_package(of_models) | by_package(with_dependencies(distributions, skips_absent=True))).values()
    )


def _distributions_of(package: str, files: Sequence[str]) -> list[str]:
    """Several may share a name such as `google`, and then their files tell which was imported."""
    names = list(dict.fromkeys(_distributions().get(package, ())))
    if len(names) == 1:
        return names
    imported = set(files)
    return [
        name for name in names if any(str(file.locate()) in imported for file in metadata.files(name) or ())
    ]


def _is_from_a_source_tree(name: str) -> bool:
    distribution = metadata.distribution(name)
    origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    # conda builds every package from a source tree.
    is_condas = "conda" in (distribution.read_text("INSTALLER") or "")
    return not is_condas and ("dir_info" in origin or "vcs_info" in origin)
