# Sourced by the scripts that need real data. It sets $data, and fetches the data and the winner's model if
# they are not here yet. SNOOZE_SOURCES may name a mirror, as for `snooze-train reference-data --from`.
PATH="$PWD/.venv/bin:$PATH"
data="$(python - <<'PYTHON'
from snooze_training.reference_data.catalogue import find, places

parts = ("stitched", "single-reras", "real-nights")
print(next((one for one in places() if all(find(part, [one]) for part in parts)), ""))
PYTHON
)"
[ -n "$data" ] || data="$(snooze-train reference-data ${SNOOZE_SOURCES:+--from "$SNOOZE_SOURCES"})"
data="$(python -c 'import os, sys; print(os.path.relpath(sys.argv[1]))' "$data")"
if [ -d "$data/published-drcnn" ]; then
  snooze download winner --from "$data/published-drcnn" >/dev/null
elif ! snooze models winner >/dev/null 2>&1; then
  snooze download winner
fi
slp60=.snooze-work/real-nights/slp60 imposed=.snooze-work/made-up-nights/imposed-apneas
python scripts/slp60_as_scored_night.py "$data/real-nights/slp60" "$slp60" >/dev/null
[ -d "$imposed/imposed-3" ] || python scripts/imposed_apnea_nights.py "$data" "$imposed" >/dev/null
