"""The baseline: the winner's model and the scorer, written with wfdb, SciPy, Keras and savetxt."""

import sys
import time
from pathlib import Path

from benchmarks.stages import print_stages


def predict(record: str, weights: str) -> None:
    marks = {"": time.perf_counter()}
    import numpy as np
    import wfdb
    from scipy import ndimage, signal

    from snooze_training.runs.backend import start_tensorflow

    start_tensorflow()
    from snooze.downloads.winner import read_folds
    from snooze_training.methods.drcnn.network import Drcnn
    from snooze_training.methods.drcnn.weights import load_weights

    marks["imports"] = time.perf_counter()
    networks = [Drcnn() for _ in range(4)]
    for network, fold in zip(networks, read_folds(Path(weights)), strict=True):
        load_weights(network, fold)
    marks["model"] = time.perf_counter()
    stored = wfdb.rdrecord(record.removesuffix(".hea"), physical=False).d_signal[:, :12]
    marks["read"] = time.perf_counter()
    taps = signal.firls(31, [0, 25, 35, 100], [1, 1, 0, 0], fs=200)
    inputs = ndimage.convolve1d(stored.astype(float), taps, axis=0, mode="constant")[::4]
    inputs = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    inputs[:, :11] -= ndimage.uniform_filter1d(inputs[:, :11], 54_001, axis=0, mode="constant")
    inputs[:, :11] /= np.sqrt(ndimage.uniform_filter1d(inputs[:, :11] ** 2, 54_001, axis=0, mode="constant"))
    marks["prepare"] = time.perf_counter()
    seconds = np.mean([network.predict(inputs[None], verbose=0)[0, :, 3] for network in networks], axis=0)
    marks["network"] = time.perf_counter()
    answer = np.interp((np.arange(len(stored)) + 0.5) / 200, np.arange(len(seconds)) + 0.5, seconds)
    np.savetxt("plain.vec", answer, fmt="%.3f")
    marks["write"] = time.perf_counter()
    print_stages(marks)


def score(reference: str, *vecs: str) -> None:
    import h5py
    import numpy as np

    counts = np.zeros((2, 1001))
    for vec in map(Path, vecs):
        with h5py.File(Path(reference, vec.stem, f"{vec.stem}-arousal.mat")) as file:
            truth = file["data/arousals"][()].ravel()
        answer = np.loadtxt(vec, np.float32)
        counts += [np.histogram(answer[truth == label], 1001, (-0.0005, 1.0005))[0][::-1] for label in (1, 0)]
    hits, alarms = counts.cumsum(axis=1)
    print(f"{counts[0] @ (hits / np.maximum(hits + alarms, 1)) / hits[-1]:.6f}")


if __name__ == "__main__":
    (predict if sys.argv[1] == "predict" else score)(*sys.argv[2:])
