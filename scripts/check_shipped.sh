#!/usr/bin/env bash
# Checks each model's outputs and chooses its thresholds, on records that it never saw, and writes both on its
# card. Takes the models named, or all.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."

source scripts/reference_data.sh
# compact comes first, since the others fall back on its wake and apnea.
[ "$#" -gt 0 ] || set -- compact drcnn resnet-lstm wavelet-ann distance-cnn lstm-qda winner

[ -d simulated/check/sim3-0004 ] || snooze simulate -o simulated/check --records 4 --hours 4 --seed 3
# Of the four people there, only ucddb022 has light sleep and REM.
checked=("$data"/real-nights/wake-eeg/validation{,/ucddb022} "$slp60" simulated/check)
singles="$data/single-reras" runs="$data/stitched/validation"
for model in "$@"; do
  options=(--jobs 2 --thresholds-on "$singles")
  case "$model" in
    compact) options+=("$imposed" --sleep-on "$singles" "$runs" --data "${checked[@]}" "$singles") ;;
    drcnn) options+=("$imposed" --data "${checked[@]}" "$singles") ;;
    # The winner trained on the nights that the clips were cut from, so they cannot check its outputs.
    winner) options+=("$imposed" --data "${checked[@]}") ;;
  esac
  snooze-train check "$model" "${options[@]}"
  [ "$model" != winner ] || python - <<'PYTHON'
from snooze.downloads.winner import CHECKED_FIELDS, CHECKED_FILE
from snooze.inference.model import FrozenModel
from snooze.system.files import write_json

card = FrozenModel.named("winner").members[0].card
write_json(CHECKED_FILE, {name: getattr(card, name) for name in CHECKED_FIELDS})
PYTHON
done
