"""The wake and apnea outputs, and the event list, on the real continuous nights that there are."""

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks import common
from scripts.slp60_as_scored_night import lay_out
from snooze.api import record_reader
from snooze.common.arrays import Array
from snooze.common.spans import covered
from snooze.inference.estimates import estimate
from snooze.inference.model import FrozenModel
from snooze.lab.night.night import NightOptions, analyse
from snooze.metrics.detection import APNEA_WITHOUT_SPO2, TARGET, WAKE, WAKE_PEAK, spans_over, wake_spans
from snooze.records.channels import RATE
from snooze.records.recording import Recording, load_recording

_EPOCH = 30 * RATE


def listed_wake(model: FrozenModel, recording: Recording) -> Array:
    """For each second, whether the model's own wake output would be listed, usable or not."""
    output = model.predict(recording, "wake")[recording.middles_of_seconds()]
    thresholds = {WAKE: model.threshold("wake"), WAKE_PEAK: model.threshold(WAKE_PEAK, default=0)}
    return covered(wake_spans(output, thresholds), len(output))


def sleep_called_wake(model: FrozenModel) -> float:
    records = sorted((common.reference("stitched/validation")).glob("*/*.hea"))
    return float(np.concatenate([listed_wake(model, load_recording(path)) for path in records]).mean())


def wake(model: FrozenModel) -> dict[str, str]:
    rows = {}
    truths = []
    outputs = []
    for path in sorted((common.reference("real-nights/wake-eeg/validation")).glob("*/*.hea")):
        recording, labels = record_reader().labelled(path)
        seconds = recording.middles_of_seconds()
        truth = labels.truth("wake")[seconds]
        found = model.predict(recording, "wake")[seconds]
        truths.append(truth[truth >= 0])
        outputs.append(found[truth >= 0])
        if path.stem == "ucddb022":
            asleep = model.predict(recording)[seconds][truth == 0]
            rows["wake AUROC, ucddb022"] = f"{roc_auc_score(truths[-1], outputs[-1]):.3f}"
            rows[f"mean wake output there ({truths[-1].mean():.2f} is wake)"] = f"{outputs[-1].mean():.2f}"
            listed = listed_wake(model, recording)
            rows["share of its wake / of its sleep listed as wake"] = (
                f"{listed[truth == 1].mean():.2f} / {listed[truth == 0].mean():.2f}"
            )
            rows["mean arousal output in sleep there"] = f"{asleep.mean():.2f}"
    truth = np.concatenate(truths)
    found = np.concatenate(outputs)
    rows["wake AUROC, all four people"] = f"{roc_auc_score(truth, found):.3f}"
    rows[f"mean wake output there ({truth.mean():.2f} is wake)"] = f"{found.mean():.2f}"
    rows["clips of sleep: share of the time listed as wake"] = f"{sleep_called_wake(model):.3f}"
    return rows


def apnea(model: FrozenModel) -> dict[str, str]:
    recording, labels = record_reader().labelled(
        lay_out(common.reference("real-nights/slp60"), common.WORK / "slp60")
    )
    count = recording.sample_count // _EPOCH
    truth = labels.truth("apnea") > 0
    has_apnea = truth[_EPOCH // 2 :: _EPOCH][:count]
    highest = model.predict(recording, "apnea")[: count * _EPOCH].reshape(count, -1).max(axis=1)
    found = estimate(model, recording)
    listed = np.rint(RATE * analyse(recording, found, NightOptions()).spans()).astype(int)
    raw = spans_over(found.arousal, RATE, model.event_threshold, TARGET)
    on_apneas = [sum(truth[start:stop].any() for start, stop in spans) for spans in (listed, raw)]
    threshold = max(model.threshold(APNEA_WITHOUT_SPO2, default=0), model.threshold("apnea"))
    return {
        "apnea AUROC on slp60, by each epoch's highest output": f"{roc_auc_score(has_apnea, highest):.3f}",
        "epochs over the threshold, of those with an apnea / without": (
            f"{np.mean(highest[has_apnea] > threshold):.2f} / {np.mean(highest[~has_apnea] > threshold):.2f}"
        ),
        "RERAs listed on apnea epochs / by the arousal output alone": "{} / {}".format(*on_apneas),
    }


def main() -> None:
    models = {"`compact`": "compact", "`drcnn`": "drcnn", "`winner`": str(common.winner())}
    columns = [wake(model) | apnea(model) for model in map(FrozenModel.named, models.values())]
    rows = [[title, *(column[title] for column in columns)] for title in columns[0]]
    common.print_markdown(["on real nights", *models], rows)


if __name__ == "__main__":
    main()
