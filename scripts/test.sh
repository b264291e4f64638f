#!/usr/bin/env bash
# Sets up, then runs every test. Arguments go to pytest.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."

./setup.sh --train --cluster --dev
# Only the PyTorch example needs this. Snooze does not depend on it.
.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile torch==2.13.0
exec .venv/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
