"""A method in PyTorch, as a project of several modules: DeepSleep 2.0 (Fonod, 2022, doi:10.3390/ai3010010).

It runs the author's checkpoint, or trains by the author's recipe. See docs/methods/deepsleep2.md.
"""

import torch
from checkpoints import find_checkpoint, read_checkpoint
from inputs import AUTHORS_PADDED_SAMPLES, RATE, night_within, padded, padded_length, standardised
from network import DeepSleep2
from trainer import Trainer, choose_device


def train(
    training,
    validation,
    folder,
    seed,
    *,
    epochs=50,
    patience=7,
    batch_size=2,
    learning_rate=1e-4,
    weight_decay=1e-5,
    padded_samples=AUTHORS_PADDED_SAMPLES,
    workers=2,
    device="auto",
):
    """Train until `patience` epochs bring no lower validation loss. `workers` processes read the nights.

    A night is padded to at least `padded_samples`, so a small value suits short nights.
    """
    for name, value in {"epochs": epochs, "patience": patience, "batch_size": batch_size}.items():
        if value < 1:
            raise ValueError(f"{name} is {value}; it must be at least 1")
    torch.manual_seed(seed)
    network = DeepSleep2().to(choose_device(device))
    optimiser = torch.optim.Adam(network.parameters(), learning_rate, weight_decay=weight_decay)
    trainer = Trainer(network, optimiser, seed, batch_size, padded_samples, workers)
    trainer.train(training, validation, folder / "checkpoint.pth.tar", epochs, patience)


def load(folder):
    checkpoint = read_checkpoint(find_checkpoint(folder))
    network = DeepSleep2().eval()
    network.load_state_dict(checkpoint["model_state_dict"])
    # The output depends on the padded length, so prediction pads as training did.
    padded_samples = checkpoint.get("padded_samples", AUTHORS_PADDED_SAMPLES)

    @torch.inference_mode()
    def predict(recording):
        length = padded_length(recording.signal_length, padded_samples)
        logits = network(padded(standardised(recording), length).float()[None])[0]
        return logits[night_within(length, recording.signal_length)].sigmoid().numpy(), RATE

    return predict
