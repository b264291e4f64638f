"""The winning entry's four public-domain weight files, turned into a drcnn model folder."""

import shutil
import urllib.request
from collections.abc import Mapping
from http.client import HTTPException
from pathlib import Path

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError
from snooze.methods.drcnn import INPUT_RATE
from snooze.system.files import atomic_file, sha256
from snooze_training.data.credit import CHALLENGE_CREDIT, CHALLENGE_NAMES
from snooze_training.freezing import freeze
from snooze_training.methods.drcnn import RECIPE
from snooze_training.methods.drcnn_network import Drcnn, NormalisedKernel
from snooze_training.torch_file import read_state_dict

REPOSITORY = "matthp/Physionet2018_Challenge_Submission"
COMMIT = "afcd314befc301a9f27f0b7a4d79798b6717710d"
URL = f"https://raw.githubusercontent.com/{REPOSITORY}/{COMMIT}/TrainedModels"
SHA256 = {
    "Model_Auxiliary1_stateDict.pkl": "f59738b159c3984f82d7f53365906e15e36f8bd73e34fbb1ee257472c81e8549",
    "Model_Auxiliary2_stateDict.pkl": "7dc9cdf5409f66c2cca82c1d19e91b075c575773bf2f3889be7276c69e35cff8",
    "Model_Auxiliary3_stateDict.pkl": "c22cd99a7471cb505345816fba25e493e4af1f1791b62ec7d9d30cf4e5389f27",
    "Model_Auxiliary4_stateDict.pkl": "7e029d741a62c71afdfdf8e91ec34b144fbf2b6e94ac0c349cbfe03ad74c9447",
}


def download(folder: Path, url: str = URL) -> None:
    for name in SHA256:
        source = f"{url.rstrip('/')}/{name}"
        with atomic_file(folder / name) as temporary:
            try:
                with urllib.request.urlopen(source, timeout=60) as response, temporary.open("wb") as file:
                    shutil.copyfileobj(response, file)
            except (OSError, HTTPException, ValueError) as error:
                raise SnoozeError(
                    f"{source}: the download failed ({error}); try again, "
                    "or fetch the four files and give their folder"
                ) from error
            _check(temporary, name, shown_as=source)


def _check(path: Path, name: str, shown_as: object) -> None:
    if not path.is_file():
        raise SnoozeError(
            f"{shown_as}: not found; give the folder that holds all four files, or use --download"
        )
    if sha256(path) != SHA256[name]:
        raise SnoozeError(f"{shown_as}: its SHA-256 is not the published file's; download it again")


def network_from(state: Mapping[str, Array]) -> Drcnn:
    network = Drcnn()

    def load(layer: NormalisedKernel, name: str) -> None:
        kernel = state[f"{name}.weight"].reshape(layer.direction.shape)
        layer.direction.assign(kernel)
        layer.length.assign(np.linalg.norm(kernel, axis=1, keepdims=True))
        layer.bias.assign(state[f"{name}.bias"][:, None])

    units = {f"dsMod{number}": unit for number, unit in enumerate(network.pooling_units, 1)}
    units |= {f"denseMod{number}": unit for number, unit in enumerate(network.context_units, 1)}
    for name, unit in units.items():
        for number, half in enumerate([unit.first, unit.second], 1):
            load(half.depthwise, f"{name}.conv{2 * number - 1}")
            load(half.pointwise, f"{name}.conv{2 * number}")
            fields = ("BatchNormScale", "BatchNormBias", "movingAverage", "movingVariance")
            half.norm.set_weights([state[f"{name}.norm{number}.{field}"][0] for field in fields])
    for layer, ending in [(network.lstm.forward_layer, "l0"), (network.lstm.backward_layer, "l0_reverse")]:
        kernel, recurrent, bias, second_bias = (
            state[f"skipLSTM.rnn.{field}_{ending}"]
            for field in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        layer.set_weights([kernel.T, recurrent.T, bias + second_bias])
    load(network.from_lstm, "skipLSTM.outputConv1")
    load(network.skip, "skipLSTM.identMap1")
    load(network.classes, "skipLSTM.outputConv2")
    return network


def import_published(source: Path, models: Path) -> Path:
    for name in SHA256:
        _check(source / name, name, shown_as=source / name)
    networks = [network_from(read_state_dict(source / name)) for name in SHA256]
    probe = np.random.default_rng(0).standard_normal((300 * INPUT_RATE, 12), np.float32)
    return freeze(
        RECIPE.method,
        RECIPE.ensemble(networks),
        probe,
        models,
        outputs=dict.fromkeys(RECIPE.method.outputs, "learned from the technologists' labels"),
        training_data=[{"name": "Challenge training set", "records": 994, "credit": CHALLENGE_CREDIT}],
        training_records=[CHALLENGE_NAMES],
        command="snooze-train import-published",
        scores=[{"data": "Challenge hidden test set (published by the authors)", "auprc": 0.54}],
        notes=[
            "Weights by Howe-Patterson, Pourbabaee and Benard, "
            f"from GitHub {REPOSITORY} at {COMMIT} (Unlicense).",
            "The event threshold is a plain 0.5: the authors give none.",
        ],
    )
