#!/usr/bin/env bash
# Recomputes every score that we measured in docs/models.md. It fetches what it lacks, and changes no model.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."
echo "This takes about 3 minutes on two cores, after up to 500 MB of downloads." >&2
./setup.sh --train
source scripts/reference_data.sh
models=(compact drcnn distance-cnn resnet-lstm winner wavelet-ann lstm-qda)
for part in single-reras stitched/validation; do
  printf '\n%s\n' "== $part"
  snooze evaluate "$data/$part" "${models[@]/#/--method=}" --jobs 2
done
printf '\n%s\n' "== wake and apnea on real recordings"
python -m benchmarks.real_signal
printf '\n%s\n' "== apneas on the made-up nights"
snooze evaluate "$imposed" --method compact --method winner
