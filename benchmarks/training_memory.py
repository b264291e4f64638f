"""Peak memory of `snooze-train fit` on 4 and on 40 full simulated nights, preparation included."""

import argparse
import shutil
import tempfile
from pathlib import Path

from benchmarks import common
from snooze_training.registry import RECIPES

COUNTS = (4, 40)


def linked_nights(folder: Path, count: int) -> Path:
    """Distinct records, each read and cached on its own, that share ten nights' signal files."""
    nights = common.unseen_nights()
    folder.mkdir()
    for number in range(count):
        night, name = nights[number % len(nights)], f"sim99-{number:04d}"
        (folder / f"{name}.hea").write_text(night.read_text().replace(night.stem, name))
        for ending in (".mat", "-arousal.mat"):
            (folder / (name + ending)).symlink_to(night.with_name(night.stem + ending))
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", nargs="+", choices=RECIPES, default=["drcnn", "compact"])
    rows = []
    for method in parser.parse_args().method:
        # The paper preset's batches (a whole night for drcnn), for a few steps of one network.
        settings = ["steps=2", "validation_runs=1", "networks=1", "test_share=0", "validation_share=0.02"]
        settings += ["groups=1"] if method == "lstm-qda" else []
        peaks = []
        with tempfile.TemporaryDirectory() as scratch:
            for count in COUNTS:
                data = linked_nights(Path(scratch, f"nights{count}"), count)
                command = [common.BIN / "snooze-train", "fit", method, "--data", data, "--models", "models"]
                command += ["--preset", "paper", *(f"--set={setting}" for setting in settings)]
                peaks.append(common.whole_process(command, Path(scratch)).peak_megabytes)
                cached = sum(path.stat().st_size for path in Path(scratch).rglob("*.f16")) / count / 1e6
                shutil.rmtree(Path(scratch, ".snooze-work"))
        rows.append(
            [
                f"`{method}`",
                *(f"{peak:.0f} MB" for peak in peaks),
                f"{peaks[1] / peaks[0]:.2f}",
                f"{cached:.0f} MB",
            ]
        )
    print(f"On {common.hardware()}\n")
    common.print_markdown(
        ["method", *(f"{count} nights" for count in COUNTS), "ratio", "cache a night"], rows
    )


if __name__ == "__main__":
    main()
