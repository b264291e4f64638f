"""A training run: its job, plan, loop, checkpoints and history."""
