#!/usr/bin/env bash
# Runs the main job with every run-time dependency at the lower bound that pyproject.toml states.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."
root="$PWD" work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
data="$(realpath -m -- "${SNOOZE_REFERENCE_DATA:-../shared/data}")"

./setup.sh --train --cluster --dev
.venv/bin/python - >"$work/lowest.txt" <<'PYTHON'
import tomllib
for requirement in tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]:
    print(requirement.partition(",")[0].replace(">=", "=="))
PYTHON
.venv/bin/python -m venv --without-pip "$work/venv"
.venv/bin/python -m pip --python "$work/venv" install --quiet --no-compile --constraint "$work/lowest.txt" .

cd "$work"
export SNOOZE_HOME="$work/home"
venv/bin/snooze simulate -o nights --hours 0.3 >/dev/null
methods=(compact drcnn resnet-lstm wavelet-ann distance-cnn lstm-qda)
inputs=(nights)
if [ -d "$data/published-drcnn" ]; then
  venv/bin/snooze download winner --from "$data/published-drcnn"
  methods+=(winner)
  inputs+=("$data/lab-files/SN5_sample.edf" "$data/stitched/validation/sv-0001")
fi
venv/bin/snooze predict "${inputs[@]}" -o lowest --events csv --events edf --events wfdb --report --summary nights.csv
venv/bin/snooze evaluate nights "${methods[@]/#/--method=}" --report scores.html

"$root/next.sh" nights/sim0-0001
venv/bin/python - <<'PYTHON'
import numpy as np
difference = np.abs(np.loadtxt("sim0-0001.vec") - np.loadtxt("lowest/sim0-0001.vec")).max()
assert difference < 0.0015, f"the lowest versions give answers that differ by {difference}"
PYTHON
echo "The lowest versions work."
