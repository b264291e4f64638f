"""Checkpoints in the author's layout, which are read without running any pickled code."""

import pickle

import numpy as np
import torch

_ENDINGS = (".pth.tar", ".pth", ".pt")
# A history of losses may hold NumPy's numbers, which NumPy 1 pickled under another name.
_NUMPY_SCALAR = np.float64(0).__reduce__()[0]
_NUMPY_NUMBERS = [
    _NUMPY_SCALAR,
    (_NUMPY_SCALAR, "numpy.core.multiarray.scalar"),
    np.dtype,
    np.dtypes.Float32DType,
    np.dtypes.Float64DType,
]


def find_checkpoint(folder):
    found = sorted(path for path in folder.rglob("*") if path.name.endswith(_ENDINGS) and path.is_file())
    if len(found) != 1:
        names = ", ".join(path.name for path in found) or "none"
        raise ValueError(
            f"DeepSleep 2.0 needs one checkpoint whose name ends in {' or '.join(_ENDINGS)}, and has "
            f"{names}; name it with --weights"
        )
    return found[0]


def read_checkpoint(path):
    """Read it into the CPU's memory, even if it was saved from a GPU."""
    try:
        with torch.serialization.safe_globals(_NUMPY_NUMBERS):
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, LookupError) as error:
        # PyTorch's message is left out, since it advises running the file's code.
        raise ValueError(
            f"{path.name}: is damaged, or holds more than tensors and numbers ({type(error).__name__}); "
            "nothing in it was run"
        ) from None
    if not isinstance(checkpoint, dict) or "model_state_dict" not in checkpoint:
        raise ValueError(f"{path.name}: has no model_state_dict, so it is no checkpoint of DeepSleep 2.0")
    return checkpoint


def write_checkpoint(path, checkpoint):
    """Write under another name first, so that a kill leaves the last checkpoint whole."""
    partial = path.with_name(f"{path.name}.partial")
    torch.save(checkpoint, partial)
    partial.replace(path)
