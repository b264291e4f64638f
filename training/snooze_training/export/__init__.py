"""Writing a trained model: its ONNX graphs and its card."""
