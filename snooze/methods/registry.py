"""The methods by name. A module is imported only when its method is used."""

from importlib import import_module

from snooze.errors import UsageError
from snooze.methods.base import Method

METHODS = {
    "compact": "snooze.methods.compact",
    "drcnn": "snooze.methods.drcnn",
    "resnet-lstm": "snooze.methods.resnet_lstm",
    "wavelet-ann": "snooze.methods.wavelet_ann",
    "distance-cnn": "snooze.methods.distance_cnn",
    "lstm-qda": "snooze.methods.lstm_qda",
}


def get_method(name: str) -> Method:
    if name not in METHODS:
        raise UsageError(f"unknown method {name!r}; the methods are {', '.join(METHODS)}")
    method: Method = import_module(METHODS[name]).METHOD
    return method
