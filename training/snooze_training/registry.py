"""The training recipes by method name."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from snooze_training.recipe import Recipe

RECIPES = {
    "compact": "snooze_training.methods.compact",
    "drcnn": "snooze_training.methods.drcnn",
    "resnet-lstm": "snooze_training.methods.resnet_lstm",
    "wavelet-ann": "snooze_training.methods.wavelet_ann",
    "distance-cnn": "snooze_training.methods.distance_cnn",
    "lstm-qda": "snooze_training.methods.lstm_qda",
}


def get_recipe(name: str) -> "Recipe":
    recipe: Recipe = import_module(RECIPES[name]).RECIPE
    return recipe
