#!/usr/bin/env bash
# Sets up, simulates an hour of sleep, classifies it and prints the score. Writes in demo/.
set -euo pipefail
cd -- "$(dirname -- "$(readlink -f -- "$0")")/.."

./setup.sh
record=sim0-0001
.venv/bin/snooze simulate -o demo --hours 1 --seed 0 >/dev/null
cd demo
../next.sh "$record/$record"
echo "Score on one simulated hour (not a Challenge score):"
../.venv/bin/python ../score2018.py -r . "$record.vec"
../.venv/bin/snooze predict "$record" --events csv --report 2>/dev/null
echo "In demo/: $record.vec, $record.events.csv, and $record.html for a browser"
