#!/usr/bin/env bash
# Makes .venv beside this script. Safe to repeat. PYTHON chooses the interpreter.
set -euo pipefail
unset CDPATH
cd -- "$(dirname -- "$(readlink -f -- "$0")")"

usage="usage: ./setup.sh [--train] [--gpu] [--cluster] [--dev]"
extras=""
for option in "$@"; do
  case "$option" in
    --train | --gpu | --cluster | --dev) extras="${extras:+$extras,}${option#--}" ;;
    -h | --help) echo "$usage"; exit 0 ;;
    *) echo "$usage" >&2; exit 2 ;;
  esac
done

if [[ ",$extras," == *,gpu,* && "$(uname -s)" != Linux ]]; then
  echo "setup.sh: TensorFlow uses NVIDIA GPUs only on Linux, which includes WSL2 on Windows." >&2
  echo "setup.sh: on this system, run ./setup.sh --train to train on the CPU." >&2
  exit 2
fi

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
  python="${PYTHON:-python3}"
  # An offline entry's wheels suit one version of Python.
  if [ -z "${PYTHON:-}" ] && [ -f wheels/PYTHON ] && "$(cat wheels/PYTHON)" -c '' 2>/dev/null; then
    python="$(cat wheels/PYTHON)"
  fi
  if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    echo "setup.sh: '$python' is not Python 3.11 or later; install one and name it in PYTHON" >&2
    exit 1
  fi
  "$python" -m venv --clear .venv
fi

# An install of the same requirements, in the same folder, needs no network the second time.
stamp=".venv/installed-${extras:-base}"
# An entry whose model is a user's own lists that model's packages here.
models_packages=()
[ ! -f requirements.txt ] || models_packages=(--requirement requirements.txt)
wanted="$(pwd -P) $(cat pyproject.toml ${models_packages[@]+requirements.txt} | cksum)"
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
  echo "setup.sh: installing into .venv" >&2
  install=(.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile)
  if [ -d wheels ] && [ -z "$extras" ]; then
    "${install[@]}" --no-index --no-deps wheels/*.whl
  else
    "${install[@]}" --editable ".${extras:+[$extras]}" ${models_packages[@]+"${models_packages[@]}"}
  fi
  # pip would compile on one core, and the libraries' own tests too. What fails here is compiled on import.
  .venv/bin/python -m compileall -qq -j 0 -x '/tests/' .venv/lib/*/site-packages snooze training || true
  echo "$wanted" >"$stamp"
fi
