"""Judging a trained model on records that it has not seen."""
