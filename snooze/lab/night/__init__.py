"""Probabilities, a Scoring and a review in, one Night with its indices out."""
