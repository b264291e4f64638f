"""snooze cache."""

import argparse
from datetime import datetime

from snooze.errors import SnoozeError, WriteError
from snooze.feature_cache.store import StoredFunction, cache_folder, stored_functions
from snooze.system.console import print_table, say
from snooze.system.files import size_in_words


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=("list", "clear"),
        nargs="?",
        default="list",
        help="clear removes the results, which are computed again when they are next needed",
    )
    parser.add_argument("functions", metavar="FUNCTION", nargs="*", help="only these functions' results")


def run(options: argparse.Namespace) -> int:
    folder = cache_folder()
    if folder is None:
        raise SnoozeError("SNOOZE_CACHE is off; unset it, or set it to the cache's folder")
    by_name = {function.folder.name: function for function in stored_functions(folder)}
    if unknown := [name for name in options.functions if name not in by_name]:
        raise SnoozeError(f"{folder}: holds no results of {unknown[0]}; 'snooze cache' lists what it holds")
    chosen = [function for name, function in by_name.items() if name in (options.functions or by_name)]
    if not chosen:
        say(f"{folder} holds no results")
    elif options.action == "clear":
        _clear(chosen)
    else:
        say(f"in {folder}:")
        print_table([["function", "results", "size", "last used"], *map(_row, chosen)])
    return 0


def _row(function: StoredFunction) -> list[str]:
    day = f"{datetime.fromtimestamp(function.last_used):%Y-%m-%d}"
    return [function.folder.name, str(function.result_count), size_in_words(function.byte_count), day]


def _clear(functions: list[StoredFunction]) -> None:
    for function in functions:
        function.remove()
        if function.folder.exists():
            raise WriteError(
                f"{function.folder}: cannot be emptied; it is read-only, or a job is writing to it"
            )
    count = sum(function.result_count for function in functions)
    size = size_in_words(sum(function.byte_count for function in functions))
    print(f"removed {count} results, which frees {size}")
