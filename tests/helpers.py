import io
import resource
import subprocess
import sys
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import edfio
import numpy as np
from scipy.signal import resample_poly

from snooze import SnoozeWarning, read_record
from snooze.api import record_reader
from snooze.cli.main import main, run_script
from snooze.inference.estimates import Estimates
from snooze.lab.night.night import NightOptions, analyse
from snooze.lab.reading import LabFiles
from snooze.records import identity
from snooze.records.channels import Signal
from snooze.records.formats import open_record
from snooze_training.cli import main as train_main

ROOT = Path(__file__).resolve().parents[1]
RELEASE_FILES = ROOT / "tests" / "release-0.1.0"
BIN = Path(sys.executable).parent


def run_command(name, *arguments, check=False, **options):
    """Run an installed command, or one of the project's scripts, as its own process."""
    command = (
        [sys.executable, ROOT / name]
        if name.endswith(".py")
        else [ROOT / name if ".sh" in name else BIN / name]
    )
    finished = subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )
    assert "Traceback" not in finished.stderr, finished.stderr
    assert not (check and finished.returncode), finished.stderr + finished.stdout
    return finished


def snooze_command(*arguments):
    return main(list(map(str, arguments)))


def train_command(*arguments):
    return train_main(list(map(str, arguments)))


def quick(method, data, folder, *more):
    return ["fit", method, "--data", data, "--models", folder / "models", "--preset", "quick", *more]


def arousal(model, recording):
    with warnings.catch_warnings(action="ignore", category=SnoozeWarning):
        return model.predict(recording)


def with_signals(recording, **changes):
    """Channels replaced by arrays, or removed by None."""
    signals = dict(recording.signals) | {
        name: values if values is None else Signal(values) for name, values in changes.items()
    }
    return replace(recording, signals={name: signal for name, signal in signals.items() if signal})


def first_samples(recording, count):
    signals = {
        name: replace(signal, stored=signal.stored[:count]) for name, signal in recording.signals.items()
    }
    return replace(recording, signals=signals, sample_count=count, labels=None)


def correlation(one, other):
    return np.corrcoef(one, other)[0, 1]


def edit(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new))


def resampled(values, rate):
    return resample_poly(values.astype(float), round(rate * 10), 2000, padtype="line")


def edf_signal(label, values, rate=200, unit="uV", kind=edfio.EdfSignal):
    return kind(resampled(values, rate), rate, label=label, physical_dimension=unit)


def write_edf(path, recording, /, **options):
    units = {"SaO2": "%", "ECG": "mV"}
    signals = [
        edf_signal(name, signal.values(), unit=units.get(name, "uV"))
        for name, signal in recording.signals.items()
    ]
    edfio.Edf(signals, **options).write(path)
    return path


def noise(seconds, rate=200, seed=0):
    return np.random.default_rng(seed).normal(0, 20, round(seconds * rate))


class Page(HTMLParser):
    """A report's words and pictures, as without JavaScript. It fails on anything that would be fetched."""

    def __init__(self):
        super().__init__()
        self.words, self.images, self.scripts = [], [], 0

    @property
    def text(self):
        return " ".join(self.words)

    def handle_starttag(self, tag, attrs):
        assert tag not in ("link", "iframe")
        self.scripts += tag == "script"
        if source := dict(attrs).get("src"):
            assert source.startswith("data:image/png;base64,iVBOR")
            self.images.append(source)

    def handle_data(self, data):
        self.words += [] if self.cdata_elem else data.split()


def read_page(path):
    page = Page()
    page.feed(path.read_text(encoding="utf-8"))
    return page


def write_fixed_night(folder, name="fixed", step=7919):
    """Ten scored minutes whose bytes never change, since stored runs are identified by them."""
    folder.mkdir(parents=True, exist_ok=True)
    count = np.arange(3 * 120_000, dtype=np.int64)
    (count * count * step % 65_521 % 401 - 200).astype("<i2").tofile(folder / f"{name}.dat")
    signals = [f"{name}.dat 16 1/uV 16 0 0 0 0 {channel}\n" for channel in ("C3-M2", "ABD", "CHEST")]
    (folder / f"{name}.hea").write_text("".join([f"{name} 3 200 120000\n", *signals]))
    rows = "0,60,W\n60,540,N2\n100,90,RERA\n300,90,RERA\n500,20,Hypopnea\n"
    (folder / f"{name}.csv").write_text(f"onset,duration,event\n{rows}")
    return folder / f"{name}.hea"


SCORING = "0,300,W\n300,900,N2\n500,20,Hypopnea\n800,15,Obstructive Apnea\n100,15,Hypopnea\n622,5,Arousal\n"
RERAS = [(200, 230), (495, 525), (600, 630), (1000, 1030)]


def analysed(path, wake=(), apnea=(), reras=RERAS, use_scoring=True, **reading):
    """A night of 20 minutes, with outputs that are high just in the spans given."""
    outputs = {name: np.zeros(1200) for name in ("arousal", "wake", "apnea")}
    for values, spans in zip(outputs.values(), (reras, wake, apnea), strict=True):
        for start, stop in spans:
            values[start:stop] = 0.9
    names, thresholds = dict.fromkeys(outputs, "m"), dict.fromkeys(outputs, 0.5)
    estimates = Estimates("m", np.repeat(outputs.pop("arousal"), 200), outputs, names, thresholds)
    return analyse(read_record(path, **reading), estimates, NightOptions(use_scoring=use_scoring))


def indices(night):
    names = ("total_sleep_time_hours", "ahi", "rera_index", "rdi")
    return [(night.summary[name], night.summary[name.removesuffix("_hours") + "_source"]) for name in names]


@contextmanager
def full_disk(room):
    """No file can grow beyond so many bytes. Output goes to memory, since pytest keeps it in a file."""
    before, said = resource.getrlimit(resource.RLIMIT_FSIZE), io.StringIO()
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        with redirect_stdout(said), redirect_stderr(said):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def samples_digest(record):
    return identity.of_samples(open_record(record))


def read_scoring(record, options):
    """The night without its signals."""
    files = record_reader(scoring=options).open(record)
    return LabFiles(files).add_to(files.read_unlabelled(signals=False))


def score_script(arguments):
    return run_script("score2018.py", "score", arguments)


def entry_script(arguments):
    return run_script("run_classifier.py", "entry", arguments)
