#!/usr/bin/env python3
"""Write RECORD.vec, a probability of arousal for every sample, for each record given."""

import os
from functools import partial

if __name__ == "__main__":
    # Snooze spreads its own work over the cores, so BLAS need not start threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from snooze.cli.main import run_script

main = partial(run_script, "run_classifier.py", "entry")

if __name__ == "__main__":
    # Everything is written and flushed, and tearing the interpreter down would add a tenth to the time.
    os._exit(main())
