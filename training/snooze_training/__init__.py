"""Regenerates Snooze's weights. Use it through the snooze-train command."""

import os
import platform

# These are read once, when TensorFlow and Keras are imported.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
# A user's own functions get their user's backend again, in their process.
os.environ.setdefault("SNOOZE_USERS_KERAS_BACKEND", os.environ.get("KERAS_BACKEND", ""))
os.environ["KERAS_BACKEND"] = "tensorflow"

# TensorFlow enables oneDNN only on CPUs with AVX-512, though it helps on the others as well.
if platform.machine() == "x86_64":
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")
