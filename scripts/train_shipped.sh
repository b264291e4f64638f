#!/usr/bin/env bash
# Regenerates models/, or just the methods named. It fetches what it lacks, and resumes if interrupted.
# With SNOOZE_MODELS it writes to that folder instead.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."
[ "$#" -gt 0 ] || set -- compact drcnn resnet-lstm wavelet-ann distance-cnn lstm-qda
minutes=3
for method in "$@"; do
  case "$method" in
    wavelet-ann) minutes=$((minutes + 2)) ;;
    distance-cnn) minutes=$((minutes + 15)) ;;
    compact | lstm-qda) minutes=$((minutes + 30)) ;;
    drcnn | resnet-lstm) minutes=$((minutes + 45)) ;;
    *) echo "usage: $0 [METHOD]...; there is no bundled model called '$method'" >&2; exit 2 ;;
  esac
done
echo "This takes about $minutes minutes on two cores, after up to 500 MB of downloads." >&2
./setup.sh --train
source scripts/reference_data.sh
[ -d simulated/train/sim1-0040 ] || snooze simulate -o simulated/train --records 40 --hours 2 --seed 1
ucd="St. Vincent's University Hospital / University College Dublin Sleep Apnea Database (doi:10.13026/C26C7D;"
ucd+=" ODC-By 1.0), scored by its sleep centre's staff"
for method in "$@"; do
  splice=()
  wake="$data/real-nights/wake-eeg/train"
  [ "$method" != compact ] || splice=(--splice "$wake" --credit "$wake=$ucd")
  fit=(snooze-train fit "$method" --preset shipped --data "$data"/stitched/train{,-more} simulated/train "${splice[@]}"
    --teacher winner --models "${SNOOZE_MODELS:-models}" --score-on "$data/single-reras" "$data/stitched/validation")
  # Its learning rate decays twice: the full run goes on from this shorter one.
  [ "$method" != resnet-lstm ] || "${fit[@]}" --set steps=2000
  "${fit[@]}"
done
scripts/check_shipped.sh "$@"
