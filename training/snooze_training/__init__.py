"""Regenerates Snooze's weights. Use it through the snooze-train command."""

import os

# Both are read once, when TensorFlow and Keras are imported.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
os.environ["KERAS_BACKEND"] = "tensorflow"
