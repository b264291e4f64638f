"""A method in PyTorch: a small U-Net on how strong each signal is, second by second."""

import numpy as np
import torch
from torch import nn

CHANNELS = ("C3-M2", "Chin1-Chin2", "ABD", "CHEST", "AIRFLOW")
EPOCHS = 40


def features(recording):
    """Make a tensor of (1, channels, seconds). An absent channel stays zero."""
    seconds = recording.signal_length // 200
    levels = np.zeros((1, len(CHANNELS), seconds), np.float32)
    for row, name in enumerate(CHANNELS):
        if name in recording.signals:
            spread = recording.signals[name].values()[: 200 * seconds].reshape(seconds, 200).std(axis=1)
            levels[0, row] = np.log1p(spread / (np.median(spread) + 1e-9))
    return torch.from_numpy(levels)


class UNet(nn.Module):
    def __init__(self):
        super().__init__()
        self.fine = nn.Conv1d(len(CHANNELS), 16, 9, padding="same")
        self.coarse = nn.Conv1d(16, 16, 15, padding="same")
        self.output = nn.Conv1d(32, 1, 9, padding="same")

    def forward(self, inputs):
        fine = self.fine(inputs).relu()
        coarse = self.coarse(nn.functional.avg_pool1d(fine, 4, ceil_mode=True)).relu()
        widened = nn.functional.interpolate(coarse, fine.shape[-1], mode="linear")
        return self.output(torch.cat([fine, widened], dim=1))[0, 0]


def train(training, validation, folder, seed):
    torch.manual_seed(seed)
    network = UNet()
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)
    nights = [(features(night), night.labels.arousals[night.middles_of_seconds()]) for night in training]
    for _ in range(EPOCHS):
        for inputs, labels in nights:
            truth = torch.from_numpy(labels[: inputs.shape[-1]]).float()
            loss = nn.functional.binary_cross_entropy_with_logits(
                network(inputs)[truth >= 0], truth[truth >= 0]
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    torch.save(network.state_dict(), folder / "unet.pt")


def load(folder):
    network = UNet()
    network.load_state_dict(torch.load(folder / "unet.pt"))
    return lambda recording: network(features(recording)).sigmoid().detach().numpy()
