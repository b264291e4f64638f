"""Refit snooze/simulation/fitted.json, the summary statistics that simulated nights follow.

Usage: python scripts/fit_simulator.py REFERENCE_DATA
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import welch

from snooze.arrays import Array
from snooze.records.reading import load_recording
from snooze.records.recording import ABD, AIRFLOW, CHEST, CHIN, EOG, RATE, STAGES
from snooze.simulation.fitted import BOUT_GAP_SECONDS, EVENT_KINDS, FITTED_FILE, QUANTILES
from snooze.system.files import write_text

CLIP_CLASSES = ("N1", "N2", "N3", "REM")


def quantiles(values: Any) -> list[float]:
    return rounded(np.quantile(values, QUANTILES))


def rounded(values: Any) -> Any:
    return np.round(np.asarray(values, float), 3).tolist()


def fit_stages(runs: pd.DataFrame, lengths: pd.Series) -> dict[str, Any]:
    runs = runs.assign(next=runs.groupby("record").event.shift(-1))
    runs["third"] = np.minimum(3 * runs.end_sample // runs.record.map(lengths), 2)
    is_first = ~runs.duplicated("record")
    later = runs[~is_first]
    personal = np.log(later.groupby(["record", "event"]).seconds.mean().unstack())[list(STAGES)]
    relative = later.seconds / later.groupby(["record", "event"]).seconds.transform("mean")
    return {
        "unstaged_seconds": quantiles(runs[is_first].start_sample / RATE),
        "first_wake_seconds": quantiles(runs[is_first].seconds),
        "next_stage_by_third": [
            rounded(pd.crosstab(part.event, part.next, normalize="index").loc[list(STAGES), list(STAGES)])
            for _, part in runs.groupby("third")
        ],
        "log_mean_run_seconds": rounded(personal.mean()),
        "log_mean_run_covariance": rounded(personal.fillna(personal.mean()).cov()),
        "relative_run_length": [quantiles(relative[later.event == stage]) for stage in STAGES],
    }


def fit_events(events: pd.DataFrame, runs: pd.DataFrame) -> dict[str, Any]:
    kinds = list(EVENT_KINDS)
    stage_starts = runs.sort_values("start_sample")[["record", "start_sample", "event"]]
    events = pd.merge_asof(
        events.sort_values("start_sample"),
        stage_starts,
        on="start_sample",
        by="record",
        suffixes=("", "_stage"),
    ).sort_values(["record", "start_sample"])
    hours = runs.groupby("record").seconds.sum() / 3600
    rates = (
        pd.crosstab(events.record, events.event).reindex(hours.index, fill_value=0)[kinds].div(hours, axis=0)
    )
    share_of_time = runs.groupby("event").seconds.sum() / runs.seconds.sum()
    by_stage = pd.crosstab(events.event, events.event_stage, normalize="index") / share_of_time
    gaps = (events.groupby("record").start_sample.shift(-1) - events.end_sample) / RATE
    in_bout = gaps.between(0, BOUT_GAP_SECONDS)
    continues = in_bout.groupby(events.record).mean().clip(0.02, 0.98)
    return {
        "per_hour": [quantiles(rates[kind]) for kind in kinds],
        "per_hour_correlation": rounded(rates.corr(method="spearman")),
        "stage_factor": rounded(by_stage.loc[kinds, list(STAGES)]),
        "seconds": [quantiles(events.seconds[events.event == kind]) for kind in kinds],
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
    hertz_of_flow, flow = welch(signals[AIRFLOW], RATE, nperseg=10 * RATE)
    return {
        "log10_density": {channel: log_spectra(channel) for channel in ("O2-M1", EOG, CHIN)},
        "deviation": {channel: rounded(np.median(rows.std(axis=1))) for channel, rows in signals.items()},
        "breath_seconds": quantiles(1 / hertz[breathing][belt[:, breathing].argmax(axis=1)]),
        "belt_correlation": quantiles(
            [np.corrcoef(*pair)[0, 1] for pair in zip(signals[ABD], signals[CHEST], strict=True)]
        ),
        "airflow_mostly_hum": rounded(
            np.mean(flow[:, hertz_of_flow > 50].sum(axis=1) > 0.5 * flow.sum(axis=1))
        ),
    }


def main(reference: Path) -> None:
    table = pd.read_csv(reference / "challenge-labels/events.tsv.gz", sep="\t")
    table["seconds"] = (table.end_sample - table.start_sample) / RATE
    lengths = pd.read_csv(reference / "challenge-labels/lengths.tsv", sep="\t", index_col="record").samples
    runs = table[table.event.isin(STAGES) & (table.seconds > 0)]
    sections = {
        "stages": fit_stages(runs, lengths),
        "events": fit_events(table[table.event.isin(EVENT_KINDS)], runs),
        "signals": fit_signals(reference / "stitched/train"),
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
