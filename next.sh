#!/usr/bin/env bash
# Writes RECORD.vec in the current folder. SNOOZE_METHOD and SNOOZE_MODELS choose the model.
set -euo pipefail
home="$(dirname -- "$(readlink -f -- "$0")")"

if [ "$#" -ne 1 ]; then
  echo "usage: next.sh RECORD" >&2
  exit 2
fi
if [ ! -x "$home/.venv/bin/python" ]; then
  echo "next.sh: not set up yet; run $home/setup.sh once" >&2
  exit 1
fi
# Each record is seen once, so nothing is gained by keeping its features.
export SNOOZE_CACHE="${SNOOZE_CACHE:-off}"
exec "$home/.venv/bin/python" "$home/run_classifier.py" -- "$1"
