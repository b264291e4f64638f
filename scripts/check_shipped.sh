#!/usr/bin/env bash
# Checks each model's outputs and chooses its thresholds, on records that it never saw, and writes both on its
# card. Takes the models named, or all. Needs the reference data.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."

PATH="$PWD/.venv/bin:$PATH"
data="${SNOOZE_REFERENCE_DATA:-../shared/data}"
# compact comes first, since the others borrow its wake and apnea.
[ "$#" -gt 0 ] || set -- compact drcnn resnet-lstm wavelet-ann distance-cnn lstm-qda winner

[ -d simulated/choose/sim3-0008 ] || snooze simulate -o simulated/choose --records 8 --seed 3
[ -d simulated/choose-more/sim6-0016 ] || snooze simulate -o simulated/choose-more --records 16 --seed 6
python scripts/slp60_as_scored_night.py "$data" .snooze-work/real-nights/slp60
# Of the four people there, only ucddb022 has light sleep and REM.
real=("$data"/real-nights/wake-eeg/validation{,/ucddb022} .snooze-work/real-nights/slp60)
for model in "$@"; do
  options=(--jobs 2 --thresholds-on simulated/choose)
  clips="$data/stitched/validation"
  case "$model" in
    compact) options+=(simulated/choose-more "$clips" --data "${real[@]}" "$clips" simulated/choose) ;;
    drcnn) options+=("$clips" --data "${real[@]}" "$clips" simulated/choose) ;;
    # The winner trained on the nights that the clips were cut from.
    winner) options+=(--data "${real[@]}" simulated/choose) ;;
    *) options+=("$clips") ;;
  esac
  snooze-train check "$model" "${options[@]}"
  [ "$model" != winner ] || python - <<'PYTHON'
from snooze.downloads.winner import CHECKED_FIELDS, CHECKED_FILE
from snooze.frozen.model import FrozenModel
from snooze.system.files import write_json

card = FrozenModel.named("winner").members[0].card
write_json(CHECKED_FILE, {name: getattr(card, name) for name in CHECKED_FIELDS})
PYTHON
done
