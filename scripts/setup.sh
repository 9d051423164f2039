#!/usr/bin/env bash
# Install this checkout, with its test tools, for the given Python; build .venv if that is the one.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$1

if [ ! -x "$python" ]; then
  base=
  for candidate in python3.12 python3.13 python3.14 python3 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then base=$candidate; break; fi
  done
  [ -n "$base" ] || { echo "Install Python 3.12 or later, or use conda: conda env create -f environment.yml" >&2; exit 1; }
  "$base" -m venv .venv
fi

prefix=$("$python" -c 'import sys; print(sys.prefix)')
stamp=$prefix/.sgp-dolfinx-setup
wanted="$PWD $(cat pyproject.toml constraints.txt | cksum)"
[ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || exit 0

if [ "$prefix" -ef .venv ]; then
  "$python" -m pip install --quiet -c constraints.txt -e '.[wheels,test,lint]'
else
  "$python" -m pip install --quiet -e '.[test,lint]'
fi

# gmsh's wheel needs system libraries. Only root on Debian or Ubuntu gets them unasked; others are told which.
if ! "$python" -c 'import gmsh' 2>/dev/null && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
  apt-get update -qq
  apt-get install -y -qq libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 >/dev/null
fi
"$python" -m sgp_dolfinx doctor
echo "$wanted" > "$stamp" || true
