"""The winning entry's four public-domain weight files, turned into a model folder."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from snooze.common.arrays import Array
from snooze.downloads.torch_file import read_state_dict
from snooze.downloads.transfer import Client, checked_url, is_url
from snooze.errors import SnoozeError
from snooze.inference.drcnn_graphs import fold_graphs
from snooze.inference.model_folder import check_replaceable, write_model
from snooze.methods.drcnn import AS_RECORDED, METHOD
from snooze.records.provenance import CHALLENGE_CREDIT, CHALLENGE_NAMES
from snooze.system.files import atomic_folder, check_space, locked, sha256
from snooze.system.pointers import refuse_pointer

REPOSITORY = "matthp/Physionet2018_Challenge_Submission"
COMMIT = "afcd314befc301a9f27f0b7a4d79798b6717710d"
URL = f"https://raw.githubusercontent.com/{REPOSITORY}/{COMMIT}/TrainedModels"
SHA256 = {
    "Model_Auxiliary1_stateDict.pkl": "f59738b159c3984f82d7f53365906e15e36f8bd73e34fbb1ee257472c81e8549",
    "Model_Auxiliary2_stateDict.pkl": "7dc9cdf5409f66c2cca82c1d19e91b075c575773bf2f3889be7276c69e35cff8",
    "Model_Auxiliary3_stateDict.pkl": "c22cd99a7471cb505345816fba25e493e4af1f1791b62ec7d9d30cf4e5389f27",
    "Model_Auxiliary4_stateDict.pkl": "7e029d741a62c71afdfdf8e91ec34b144fbf2b6e94ac0c349cbfe03ad74c9447",
}
# What scripts/check_shipped.sh measured of these weights.
CHECKED_FILE = Path(__file__).with_name("winner_checks.json")
CHECKED_FIELDS = ("event_threshold", "side_thresholds", "thresholds_chosen_on", "output_checks", "unusable")
_BYTES_NEEDED = 50_000_000
_CREDIT = (
    f"weights by Howe-Patterson, Pourbabaee and Benard, from GitHub {REPOSITORY} at {COMMIT} (Unlicense)"
)


@contextmanager
def _downloaded(url: str, folder: Path) -> Iterator[Path]:
    """The files stay in `folder` until they have been used, so a second try goes on from the first."""
    client = Client()

    def fetch(name: str) -> None:
        if not (folder / name).is_file() or sha256(folder / name) != SHA256[name]:
            client.fetch(f"{url}/{name}", folder / name, SHA256[name])

    with ThreadPoolExecutor(len(SHA256)) as pool:
        try:
            list(pool.map(fetch, SHA256))
        finally:
            client.stop()
    yield folder
    for name in SHA256:
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def read_folds(folder: Path) -> list[dict[str, Array]]:
    for name, checksum in SHA256.items():
        refuse_pointer(folder / name)
        if not (folder / name).is_file():
            raise SnoozeError(f"{folder / name}: not found; give the folder that holds all four files")
        if sha256(folder / name) != checksum:
            raise SnoozeError(f"{folder / name}: its SHA-256 is not the published file's; download it again")
    return [read_state_dict(folder / name) for name in SHA256]


def install(source: str, target: Path, downloads: Path) -> Path:
    """Make the model `target` from a folder or a URL that holds the four files."""
    check_replaceable(target)
    check_space(target, _BYTES_NEEDED, "the winner's model")
    if not is_url(source):
        return _write(read_folds(Path(source)), target)
    with locked(downloads), _downloaded(checked_url(source), downloads) as folder:
        return _write(read_folds(folder), target)


def _write(folds: list[dict[str, Array]], target: Path) -> Path:
    graphs = {name: graph for n, fold in enumerate(folds, 1) for name, graph in fold_graphs(fold, n).items()}
    with atomic_folder(target) as folder:
        write_model(
            folder,
            METHOD,
            graphs,
            {f"network{number}": fold for number, fold in enumerate(folds, 1)},
            outputs=dict.fromkeys(METHOD.outputs, "learned from the technologists' labels"),
            input_options=AS_RECORDED,
            training_data=[
                {"name": "Challenge training set", "records": 994, "credit": f"{CHALLENGE_CREDIT}; {_CREDIT}"}
            ],
            training_records=[CHALLENGE_NAMES],
            command="snooze download winner",
            scores=[{"data": "Challenge hidden test set (published by the authors)", "auprc": 0.54}],
            notes=[f"W{_CREDIT[1:]}."],
            **json.loads(CHECKED_FILE.read_text()),
        )
    return target
