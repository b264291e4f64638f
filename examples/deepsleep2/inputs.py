"""From a recording to the network's input: z-scores, padding and augmentation."""

import math

import numpy as np
import torch
from network import TOTAL_POOLING

RATE = 200
AUTHORS_PADDED_SAMPLES = 2**23
EEG = ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")
BELTS = ("ABD", "CHEST")
CHANNELS = (*EEG, "E1-M2", "Chin1-Chin2", *BELTS, "AIRFLOW", "SaO2", "ECG")
UNSCORED = -1


def standardised(recording):
    """Z-score each channel over the night, as float16 of (13, samples). An absent or flat one is 0."""
    rows = np.zeros((len(CHANNELS), recording.signal_length), np.float16)
    for row, name in zip(rows, CHANNELS, strict=True):
        if name not in recording.signals:
            continue
        signal = recording.signals[name]
        if name == "SaO2":
            # Snooze fills in the 0 % of a probe that is off, and the author does not.
            signal = signal.zero_in_gaps()
        values = signal.values().astype(np.float64)
        if values.min() < values.max():
            row[:] = (values - values.mean()) / values.std(ddof=1)
    return torch.from_numpy(rows)


def labels_of(recording):
    """Give a label for each sample of the signals, which are at 200 Hz whatever the file's rate."""
    middles = (np.arange(recording.signal_length) + 0.5) * (recording.sampling_frequency / RATE)
    return torch.from_numpy(recording.labels.arousals.take(middles.astype(np.intp), mode="clip"))


def padded_length(samples, padded_samples):
    """A night that is longer than `padded_samples` is padded only as far as the pooling needs."""
    # Batch normalisation needs two values at the coarsest level.
    return TOTAL_POOLING * max(math.ceil(max(samples, padded_samples) / TOTAL_POOLING), 2)


def night_within(length, samples):
    """Say where a night lies in its padding: in the middle, with an odd sample of padding on the left."""
    start = math.ceil((length - samples) / 2)
    return slice(start, start + samples)


def padded(values, length, fill=0):
    night = night_within(length, values.shape[-1])
    return torch.nn.functional.pad(values, (night.start, length - night.stop), value=fill)


def augmented(signals, random):
    """Shuffle the EEG leads, shuffle the belts, and give all channels one random gain."""
    order = np.arange(len(CHANNELS))
    for group in (EEG, BELTS):
        rows = [CHANNELS.index(name) for name in group]
        order[rows] = random.permutation(rows)
    return signals[order] * random.uniform(0.8, 1.25)


class Examples(torch.utils.data.Dataset):
    """Each night's signals and labels. With `augmentation_seed`, a list of numbers, they are augmented."""

    def __init__(self, nights, augmentation_seed=None):
        self.nights = nights
        self.augmentation_seed = augmentation_seed

    def __len__(self):
        return len(self.nights)

    def __getitem__(self, index):
        night = self.nights[index]
        signals = standardised(night)
        if self.augmentation_seed is not None:
            signals = augmented(signals, np.random.default_rng([*self.augmentation_seed, index]))
        return signals, labels_of(night)


def as_batch(examples, padded_samples):
    """Pad the nights to one length, and stack them. Padding is unscored."""
    length = padded_length(max(len(labels) for _, labels in examples), padded_samples)
    return (
        torch.stack([padded(signals, length) for signals, _ in examples]),
        torch.stack([padded(labels, length, UNSCORED) for _, labels in examples]),
    )
