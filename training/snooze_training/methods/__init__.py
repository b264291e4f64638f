"""A module a method: its Keras network, presets, sampling, loss and ONNX graph."""
