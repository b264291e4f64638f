"""Refit snooze/simulation/fitted.json, the summary statistics that simulated nights follow.

Usage: python scripts/fit_simulator.py REFERENCE_DATA
"""

import json
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.signal import welch

from snooze.common.arrays import Array
from snooze.common.spans import runs
from snooze.common.tasks import STAGES
from snooze.labels.scoring import RERA
from snooze.methods.compact.features import band_logs, find_beats
from snooze.records.channels import ABD, AIRFLOW, CHEST, CHIN, ECG, EOG, RATE
from snooze.records.recording import Recording, load_recording
from snooze.simulation.distributions import BOUT_GAP_SECONDS, EVENT_KINDS, FITTED_FILE, QUANTILES
from snooze.simulation.oximetry import NOISE_SECONDS
from snooze.system.files import write_text

CLIP_CLASSES = ("N1", "N2", "N3", "REM")
_LATEST_NADIR_SECONDS = 35


def quantiles(values: Any) -> list[float]:
    return rounded(np.quantile(values, QUANTILES))


def rounded(values: Any) -> Any:
    return np.round(np.asarray(values, float), 3).tolist()


def fit_stages(stage_runs: pd.DataFrame, lengths: pd.Series) -> dict[str, Any]:
    stage_runs = stage_runs.assign(next=stage_runs.groupby("record").event.shift(-1))
    stage_runs["third"] = np.minimum(3 * stage_runs.end_sample // stage_runs.record.map(lengths), 2)
    is_first = ~stage_runs.duplicated("record")
    later = stage_runs[~is_first]
    personal = np.log(later.groupby(["record", "event"]).seconds.mean().unstack())[list(STAGES)]
    relative = later.seconds / later.groupby(["record", "event"]).seconds.transform("mean")
    return {
        "unstaged_seconds": quantiles(stage_runs[is_first].start_sample / RATE),
        "first_wake_seconds": quantiles(stage_runs[is_first].seconds),
        "next_stage_by_third": [
            rounded(pd.crosstab(part.event, part.next, normalize="index").loc[list(STAGES), list(STAGES)])
            for _, part in stage_runs.groupby("third")
        ],
        "log_mean_run_seconds": rounded(personal.mean()),
        "log_mean_run_covariance": rounded(personal.fillna(personal.mean()).cov()),
        "relative_run_length": [quantiles(relative[later.event == stage]) for stage in STAGES],
    }


def fit_events(events: pd.DataFrame, stage_runs: pd.DataFrame) -> dict[str, Any]:
    kinds = list(EVENT_KINDS)
    stage_starts = stage_runs.sort_values("start_sample")[["record", "start_sample", "event"]]
    events = pd.merge_asof(
        events.sort_values("start_sample"),
        stage_starts,
        on="start_sample",
        by="record",
        suffixes=("", "_stage"),
    ).sort_values(["record", "start_sample"])
    hours = stage_runs.groupby("record").seconds.sum() / 3600
    rates = (
        pd.crosstab(events.record, events.event).reindex(hours.index, fill_value=0)[kinds].div(hours, axis=0)
    )
    share_of_time = stage_runs.groupby("event").seconds.sum() / stage_runs.seconds.sum()
    by_stage = pd.crosstab(events.event, events.event_stage, normalize="index") / share_of_time
    gaps = (events.groupby("record").start_sample.shift(-1) - events.end_sample) / RATE
    reras = events[events.event == RERA]
    rera_gaps = (reras.groupby("record").start_sample.shift(-1) - reras.end_sample) / RATE
    in_bout = gaps.between(0, BOUT_GAP_SECONDS)
    continues = in_bout.groupby(events.record).mean().clip(0.02, 0.98)
    return {
        "per_hour": [quantiles(rates[kind]) for kind in kinds],
        "per_hour_correlation": rounded(rates.corr(method="spearman")),
        "stage_factor": rounded(by_stage.loc[kinds, list(STAGES)]),
        "seconds": [quantiles(events.seconds[events.event == kind]) for kind in kinds],
        "rera_gap_seconds": quantiles(rera_gaps[rera_gaps >= 0]),
        "bout_gap_seconds": quantiles(gaps[in_bout]),
        "bout_logit_by_log_rate": rounded(
            np.polyfit(np.log(rates.sum(axis=1)[continues.index]), np.log(continues / (1 - continues)), 1)
        ),
    }


def fit_signals(folder: Path) -> dict[str, Any]:
    table = pd.read_csv(folder / "clips.tsv", sep="\t")
    clips: dict[str, list[Array]] = {}
    for name, rows in table.groupby("record"):
        for channel, signal in load_recording(folder / str(name)).signals.items():
            clips.setdefault(channel, []).extend(
                signal.values(start, start + 60 * RATE) for start in rows.start_sample
            )
    signals = {channel: np.array(rows) for channel, rows in clips.items()}
    in_class = [(table["class"] == name).to_numpy() for name in CLIP_CLASSES]

    def log_spectra(channel: str) -> Any:
        hertz, density = welch(signals[channel], RATE, nperseg=2 * RATE)
        clear_of_mains = np.abs(hertz - 60) > 2
        medians = [np.log10(np.median(density[rows], axis=0)) for rows in in_class]
        return rounded(
            [np.interp(hertz, hertz[clear_of_mains], median[clear_of_mains]) for median in medians]
        )

    hertz, belt = welch(signals[ABD], RATE, nperseg=60 * RATE, nfft=240 * RATE)
    breathing = (hertz > 0.13) & (hertz < 0.6)
    return {
        "log10_density": {channel: log_spectra(channel) for channel in ("O2-M1", EOG, CHIN)},
        "deviation": {channel: rounded(np.median(rows.std(axis=1))) for channel, rows in signals.items()},
        "breath_seconds": quantiles(1 / hertz[breathing][belt[:, breathing].argmax(axis=1)]),
        "belt_correlation": quantiles(
            [np.corrcoef(*pair)[0, 1] for pair in zip(signals[ABD], signals[CHEST], strict=True)]
        ),
    }


def measure_reras(recording: Recording, spans: Array) -> list[dict[str, float]]:
    """How breathing, the EEG and the pulse change at the end of each RERA. `spans` are in seconds."""
    seconds = int(recording.duration_seconds)
    depths = {name: recording.signals[name].values()[: seconds * RATE] for name in (AIRFLOW, ABD, CHEST)}
    fast = gaussian_filter1d(band_logs(recording.signals["O2-M1"], seconds)[:, 3:].mean(axis=1), 1)
    beats = find_beats(recording.signals[ECG])[0]
    pulse = np.interp(np.arange(seconds), beats[1:], -np.log(median_filter(np.diff(beats), 3)))
    rows = []
    for end in np.rint(spans[:, 1]).astype(int):
        before = slice(end - 10, end - 1)
        after = slice(end, end + 8)
        ratios = {
            name: values[after.start * RATE : after.stop * RATE].std()
            / max(values[before.start * RATE : before.stop * RATE].std(), 1e-6)
            for name, values in depths.items()
        }
        rows.append(
            {
                "flow_recovery": ratios[AIRFLOW],
                "belt_recovery": np.sqrt(ratios[ABD] * ratios[CHEST]),
                "eeg_rise": fast[after].max() - fast[before].mean(),
                "eeg_peak_seconds": np.argmax(fast[end - 3 : end + 8]) - 2.5,
                "pulse_rise": pulse[after].max() - pulse[before].mean(),
            }
        )
    return rows


def fit_reras(folders: list[Path]) -> dict[str, Any]:
    """From the RERAs whose last ten seconds and recovery both lie inside their clip."""
    rows = []
    for folder in folders:
        table = pd.read_csv(folder / "reras.tsv", sep="\t")
        table = table[((table.end_sample - table.clip_start_sample) / RATE).between(11, 51)]
        for name, reras in table.groupby("record"):
            spans = reras[["onset_sample", "end_sample"]].to_numpy() / RATE
            rows += measure_reras(load_recording(folder / str(name)), spans)
    return {name: quantiles(values) for name, values in pd.DataFrame(rows).items()}


def fit_oximetry(folder: Path) -> dict[str, Any]:
    """How far and how late saturation falls after a scored event, and how it wanders without one."""
    falls: dict[str, list[float]] = {"Apnea": [], "Hypoapnea": []}
    delays = []
    recoveries = []
    noise = []
    for path in sorted(folder.glob("*.csv.gz")):
        night = pd.read_csv(path, index_col="second")
        night = night.reindex(range(night.index.max() + 1))
        percent = night.spo2.where(night.spo2 > 50).interpolate(limit_direction="both").to_numpy()
        steady = gaussian_filter1d(percent, 1)
        for kind, found in falls.items():
            for start, stop in runs((night.event == kind).to_numpy()):
                if stop + 2 * _LATEST_NADIR_SECONDS > len(percent):
                    continue
                nadir = stop + int(steady[stop : stop + _LATEST_NADIR_SECONDS].argmin())
                found.append(steady[start : nadir + 1].max() - steady[nadir])
                after = steady[nadir : nadir + _LATEST_NADIR_SECONDS]
                if found[-1] >= 2:
                    delays.append(nadir - stop)
                    recoveries.append(np.argmax(after >= after[0] + 0.9 * (after.max() - after[0])))
        is_calm = (maximum_filter1d(night.event.isin(list(falls)).to_numpy(), 181) == 0) & (
            night.stage != "W"
        )
        layers = [percent, *(gaussian_filter1d(percent, seconds) for seconds in NOISE_SECONDS)]
        noise.append([np.std((fine - coarse)[is_calm]) for fine, coarse in pairwise(layers)])
    return {
        "apnea_fall_percent": quantiles(falls["Apnea"]),
        "hypopnea_fall_percent": quantiles(falls["Hypoapnea"]),
        "nadir_delay_seconds": quantiles(delays),
        "recovery_seconds": quantiles(recoveries),
        "noise_percent": rounded(np.median(noise, axis=0)),
    }


def main(reference: Path) -> None:
    table = pd.read_csv(reference / "challenge-labels/events.tsv.gz", sep="\t")
    table["seconds"] = (table.end_sample - table.start_sample) / RATE
    lengths = pd.read_csv(reference / "challenge-labels/lengths.tsv", sep="\t", index_col="record").samples
    stage_runs = table[table.event.isin(STAGES) & (table.seconds > 0)]
    sections = {
        "stages": fit_stages(stage_runs, lengths),
        "events": fit_events(table[table.event.isin(EVENT_KINDS)], stage_runs),
        "signals": fit_signals(reference / "stitched/train"),
        "reras": fit_reras([reference / "stitched/train", reference / "stitched/train-more"]),
        "oximetry": fit_oximetry(reference / "real-nights/oximetry"),
    }
    lines = [
        f'  "{section}.{name}": {json.dumps(value)}'
        for section, values in sections.items()
        for name, value in values.items()
    ]
    write_text(FITTED_FILE, "{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
