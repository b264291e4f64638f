import math
import os
import shutil
import subprocess
import tracemalloc
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client
from hypothesis import HealthCheck, Phase, settings

import snooze
import snooze_training  # noqa: F401 - its TensorFlow settings must precede any test's import of Keras
from helpers import BIN, SCORING, run_command, write_edf
from loopback import serving
from snooze.downloads import transfer
from snooze.simulation.challenge_files import write_record
from snooze.simulation.night import simulate_night
from snooze.system.allocator import keep_freed_memory
from snooze_training import recipe
from snooze_training.frameworks import tf
from snooze_training.plan import planning
from snooze_training.plan.trial import TrialResult
from snooze_training.reference_data import catalogue
from snooze_training.runs import tasks
from snooze_training.runs.trainer import Trainer

# The tests' own processes already fill the cores, and idle threads spin.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("SNOOZE_THREADS", "1")
# They take too few steps to repay XLA's slower optimisations.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
)

keep_freed_memory()
settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure here can take minutes
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _no_model_chosen_by_the_environment(monkeypatch, tmp_path):
    monkeypatch.setenv("SNOOZE_HOME", str(tmp_path / "snooze-home"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SNOOZE_METHOD", raising=False)
    monkeypatch.delenv("SNOOZE_MODELS", raising=False)
    monkeypatch.delenv("SNOOZE_CACHE", raising=False)


PLACES = catalogue.places()


class ReferenceData:
    """`reference / "stitched/train"` gives that part from the first place that has it, or skips the test."""

    def __truediv__(self, part):
        # A record may be named by its stem.
        if found := catalogue.find(part, PLACES) or catalogue.find(f"{part}.hea", PLACES):
            return found.with_name(Path(part).name)
        reason = (
            f"the reference data have no {part}; see 'snooze-train reference-data' and SNOOZE_REFERENCE_DATA"
        )
        return pytest.fail(reason) if os.environ.get("SNOOZE_REQUIRE_REFERENCE_DATA") else pytest.skip(reason)


@pytest.fixture(scope="session")
def reference():
    return ReferenceData()


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """Three simulated 20-minute records in the Challenge's layout. Do not change them."""
    folder = tmp_path_factory.mktemp("cohort")
    for number in (1, 2, 3):
        write_record(folder, *simulate_night(seed=900, number=number, hours=1 / 3))
    return folder


@pytest.fixture(scope="session")
def night(cohort):
    return snooze.read_record(cohort / "sim900-0001")


@pytest.fixture
def record(cohort, tmp_path):
    """The stem of a copy of the first record, free to be damaged."""
    return Path(shutil.copytree(cohort / "sim900-0001", tmp_path / "sim900-0001")) / "sim900-0001"


@pytest.fixture(scope="session")
def compact():
    return snooze.load_model("compact")


@pytest.fixture(scope="session")
def published(reference, tmp_path_factory):
    """A folder of models that holds the winner's DRCNN."""
    folder = tmp_path_factory.mktemp("published")
    run_command(
        "snooze-train", "import-published", reference / "published-drcnn", "--models", folder, check=True
    )
    return folder


@pytest.fixture(scope="session")
def home_with_winner(reference, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    source, environment = reference / "published-drcnn", os.environ | {"SNOOZE_HOME": str(home)}
    run_command("snooze", "download", "winner", "--from", source, env=environment, check=True)
    return home


@pytest.fixture
def winner(home_with_winner, monkeypatch):
    """Makes `winner` a name that can be used, and gives its folder."""
    monkeypatch.setenv("SNOOZE_HOME", str(home_with_winner))
    return home_with_winner / "models" / "winner"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(transfer, "FIRST_PAUSE_SECONDS", 0.001)
    with serving() as running:
        yield running


@pytest.fixture(scope="session")
def edf(night, tmp_path_factory):
    return write_edf(tmp_path_factory.mktemp("edf") / "night.edf", night)


@pytest.fixture
def scored(edf, tmp_path):
    """Gives the path of a night with this scoring, and with a review if there is one."""

    def write(rows=SCORING, review=""):
        (tmp_path / "night.csv").write_text(f"onset,duration,event\n{rows}")
        if review:
            (tmp_path / "night.review.csv").write_text(f"onset,duration,event\n{review}")
        if not (tmp_path / "night.edf").exists():
            (tmp_path / "night.edf").hardlink_to(edf)
        return tmp_path / "night.edf"

    return write


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A real scheduler and two worker processes on loopback: (a client, the workers)."""
    folder = tmp_path_factory.mktemp("cluster")
    common = ["--host", "127.0.0.1", "--scheduler-file", folder / "scheduler.json", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", *common, "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        processes = []
        for arguments in (["scheduler", *common, "--port", "0"], worker, worker):
            process = subprocess.Popen([BIN / "dask", *arguments], cwd=folder)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        client = stack.enter_context(Client(scheduler_file=folder / "scheduler.json", set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, processes[1:]


@pytest.fixture(autouse=True)
def _no_tracing_after_a_failure():
    yield
    tracemalloc.stop()  # it would slow every later test tenfold


@pytest.fixture
def untraced(monkeypatch):
    """drcnn then predicts without a graph, which takes seconds to trace for each network."""

    def traced(network, shape, usual=recipe._traced):
        return network if type(network).__name__ == "Drcnn" else usual(network, shape)

    monkeypatch.setattr(recipe, "_traced", traced)


@pytest.fixture
def unoptimised():
    """TensorFlow then runs a graph as it was traced. Rewriting a large one takes longer than a few steps."""
    tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": True})
    yield
    tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": False})


@pytest.fixture
def uncompiled(monkeypatch, untraced, unoptimised):
    """For a step or two of a network that another test compiles, since compiling takes far longer."""

    def start(trainer, own, settings, usual=Trainer.__init__):
        usual(trainer, own, settings)
        # Keras's LSTM is slower still without a graph.
        if "lstm" not in own.method.name:
            trainer.step = trainer.step.python_function

    monkeypatch.setattr(Trainer, "__init__", start)
    monkeypatch.setattr(tasks, "_compiled", {})  # no other test may be given these


@pytest.fixture
def untried(monkeypatch):
    """Leaves out the trial before training, which takes a step and an export more. Other tests cover it."""
    monkeypatch.setattr(planning, "_run_trial", lambda _: TrialResult())
    monkeypatch.setattr(planning, "_STEPS_WORTH_TIMING", math.inf)
