"""Altered copies of training records. Nothing here imports TensorFlow."""
