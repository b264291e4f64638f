#!/usr/bin/env bash
# Sets up, then runs every test. Arguments go to pytest.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."

./setup.sh --train --cluster --dev
exec .venv/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
