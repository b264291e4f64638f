"""Trained models: their folders, cards and ONNX graphs."""
