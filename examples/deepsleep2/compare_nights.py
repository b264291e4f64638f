"""Print each test night's scores, from the file of `snooze evaluate --json`, beside the author's."""

import argparse
import csv
import json
import statistics
import sys
from pathlib import Path

AUTHORS_TABLE = Path(__file__).with_name("test-nights.csv")
MEASURES = ("auprc", "auroc")


def authors_nights():
    """Read the author's scores by night, without the nights that have no target."""
    with AUTHORS_TABLE.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["auprc"]]
    return {row["record"]: {measure: float(row[measure]) for measure in MEASURES} for row in rows}


def our_nights(path):
    """Read the first model's scores by night, without the nights that have none."""
    try:
        model = json.loads(path.read_text())["methods"][0]
        nights = {night["name"]: night for night in model["records"] if night["auprc"] is not None}
    except OSError as error:
        sys.exit(f"{path}: {error.strerror}")
    except (ValueError, LookupError, TypeError):
        sys.exit(f"{path}: is not a file that snooze evaluate --json wrote")
    return model["method"], {name: night for name, night in nights.items() if night["auroc"] is not None}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scores", type=Path, help="the JSON file, whose first model is compared")
    path = parser.parse_args().scores
    model, ours = our_nights(path)
    theirs = authors_nights()
    names = sorted(ours.keys() & theirs.keys())
    if not names:
        sys.exit(f"{path}: scores none of the author's test nights; evaluate with --splits deepsleep2")

    table = csv.writer(sys.stdout, lineterminator="\n")
    columns = [f"{measure}_{whose}" for measure in MEASURES for whose in ("ours", "author", "difference")]
    table.writerow(["record", *columns])
    differences = {measure: {} for measure in MEASURES}
    for name in names:
        row = [name]
        for measure in MEASURES:
            difference = ours[name][measure] - theirs[name][measure]
            differences[measure][name] = abs(difference)
            row += [f"{ours[name][measure]:.6f}", f"{theirs[name][measure]:.6f}", f"{difference:+.6f}"]
        table.writerow(row)

    print(f"{model} on {len(names)} of the author's {len(theirs)} test nights with targets", file=sys.stderr)
    for measure, by_night in differences.items():
        worst = max(by_night, key=by_night.get)
        print(
            f"{measure.upper()} differs by a median of {statistics.median(by_night.values()):.6f}, "
            f"and by at most {by_night[worst]:.6f}, in {worst}",
            file=sys.stderr,
        )


if __name__ == "__main__":
    main()
