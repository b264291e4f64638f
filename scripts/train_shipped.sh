#!/usr/bin/env bash
# Regenerates models/, or just the methods named. Needs the reference data; resumes if interrupted.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."

./setup.sh --train
PATH="$PWD/.venv/bin:$PATH"
data="${SNOOZE_REFERENCE_DATA:-../shared/data}"
[ "$#" -gt 0 ] || set -- compact drcnn resnet-lstm wavelet-ann distance-cnn lstm-qda

snooze download winner --from "$data/published-drcnn"
[ -d simulated/train/sim1-0040 ] || snooze simulate -o simulated/train --records 40 --hours 2 --seed 1
[ -d simulated/unseen/sim2-0010 ] || snooze simulate -o simulated/unseen --records 10 --seed 2
for method in "$@"; do
  splice=()
  [ "$method" != compact ] || splice=(--splice "$data/real-nights/wake-eeg/train")
  snooze-train fit "$method" --preset shipped --data "$data/stitched/train" simulated/train "${splice[@]}" \
    --teacher winner --models models --score-on "$data/stitched/validation" simulated/unseen --jobs 2
done
scripts/check_shipped.sh "$@"
