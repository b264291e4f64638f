"""The author's training loop, with a checkpoint after each epoch from which it resumes."""

import math
import sys
from copy import deepcopy
from functools import partial

import numpy as np
import torch
from checkpoints import read_checkpoint, write_checkpoint
from inputs import UNSCORED, Examples, as_batch


def choose_device(wanted):
    """Turn Snooze's "cpu", "gpu" or "auto" into a PyTorch device."""
    if wanted == "gpu" and not torch.cuda.is_available():
        raise ValueError("PyTorch finds no GPU; install its CUDA build, or use --device cpu")
    return "cuda" if wanted != "cpu" and torch.cuda.is_available() else "cpu"


def epochs_since_best(losses):
    return len(losses) - 1 - int(np.argmin(losses)) if losses else 0


class Trainer:
    def __init__(self, network, optimiser, seed, batch_size, padded_samples, workers):
        self.network = network
        self.optimiser = optimiser
        self.seed = seed
        self.batch_size = batch_size
        self.padded_samples = padded_samples
        self.workers = workers
        self.device = next(network.parameters()).device
        self.is_mixed_precision = self.device.type == "cuda"
        self.scaler = torch.amp.GradScaler(self.device.type, enabled=self.is_mixed_precision)

    def train(self, training, validation, path, epochs, patience):
        """Train on from the checkpoint at `path`, if there is one. Its model_state_dict is the best one."""
        checkpoint = read_checkpoint(path) if path.is_file() else self._new_checkpoint()
        if "latest" in checkpoint:
            self._restore(checkpoint["latest"])
            print(f"resuming after epoch {checkpoint['epoch']}", file=sys.stderr)
        losses = checkpoint["val_loss_history"]
        while checkpoint["epoch"] < epochs and epochs_since_best(losses) < patience:
            checkpoint["epoch"] += 1
            training_loss = self._training_loss(training, checkpoint["epoch"])
            checkpoint["train_loss_history"].append(training_loss)
            losses.append(self._validation_loss(validation) if len(validation) else training_loss)
            if epochs_since_best(losses) == 0:
                checkpoint["model_state_dict"] = deepcopy(self.network.state_dict())
            checkpoint["latest"] = self._state()
            write_checkpoint(path, checkpoint)
            validated = f", validation loss {losses[-1]:.4f}" if len(validation) else ""
            print(f"epoch {checkpoint['epoch']}: loss {training_loss:.4f}{validated}", file=sys.stderr)
        # The model takes this file, and has no use for what only resuming needs.
        checkpoint.pop("latest", None)
        write_checkpoint(path, checkpoint)

    def _new_checkpoint(self):
        return {
            "epoch": 0,
            "train_loss_history": [],
            "val_loss_history": [],
            "padded_samples": self.padded_samples,
        }

    def _state(self):
        return {
            "network": self.network.state_dict(),
            "optimiser": self.optimiser.state_dict(),
            "scaler": self.scaler.state_dict(),
        }

    def _restore(self, state):
        self.network.load_state_dict(state["network"])
        self.optimiser.load_state_dict(state["optimiser"])
        # A run on a CPU leaves no state for a GPU's scaler.
        if state["scaler"]:
            self.scaler.load_state_dict(state["scaler"])

    def _training_loss(self, nights, epoch):
        """Train for an epoch. Its order and augmentation depend on the seed and the epoch alone."""
        self.network.train()
        order = np.random.default_rng([self.seed, epoch]).permutation(len(nights)).tolist()
        return self._mean_loss(Examples(nights, [self.seed, epoch, 1]), order, "training")

    @torch.no_grad()
    def _validation_loss(self, nights):
        self.network.eval()
        return self._mean_loss(Examples(nights), range(len(nights)), "validation")

    def _mean_loss(self, examples, order, part):
        """Give the cross-entropy over the scored samples, and in training take a step for each batch."""
        batches = torch.utils.data.DataLoader(
            examples,
            self.batch_size,
            sampler=order,
            num_workers=self.workers,
            collate_fn=partial(as_batch, padded_samples=self.padded_samples),
        )
        total = 0.0
        count = 0
        for signals, labels in batches:
            scored_samples = int((labels != UNSCORED).sum())
            if not scored_samples:
                continue
            loss = self._loss(signals.to(self.device), labels.to(self.device))
            if self.network.training:
                self._step(loss)
            total += loss.item() * scored_samples
            count += scored_samples
        if not count:
            raise ValueError(f"no {part} night has arousals scored; add nights")
        if not math.isfinite(total):
            raise ValueError(f"the {part} loss is not finite; lower learning_rate with --set")
        return total / count

    def _loss(self, signals, labels):
        with torch.autocast(self.device.type, enabled=self.is_mixed_precision):
            logits = self.network(signals.float())
        is_scored = labels != UNSCORED
        return torch.nn.functional.binary_cross_entropy_with_logits(
            logits[is_scored].float(), labels[is_scored].float()
        )

    def _step(self, loss):
        self.optimiser.zero_grad()
        self.scaler.scale(loss).backward()
        self.scaler.step(self.optimiser)
        self.scaler.update()
