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
ucd="St. Vincent's University Hospital / University College Dublin Sleep Apnea Database (doi:10.13026/C26C7D;"
ucd+=" ODC-By 1.0), scored by its sleep centre's staff"
for method in "$@"; do
  splice=()
  wake="$data/real-nights/wake-eeg/train"
  [ "$method" != compact ] || splice=(--splice "$wake" --credit "$wake=$ucd")
  fit=(snooze-train fit "$method" --preset shipped --data "$data"/stitched/train{,-more} simulated/train "${splice[@]}"
    --teacher winner --models models --score-on "$data/single-reras" "$data/stitched/validation")
  # Its learning rate decays twice: the full run goes on from this shorter one.
  [ "$method" != resnet-lstm ] || "${fit[@]}" --set steps=2000
  "${fit[@]}"
done
scripts/check_shipped.sh "$@"
