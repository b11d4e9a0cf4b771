#!/bin/sh
# Install the committed tree, and run it outside the checkout.
#   check_install.sh PYTHON          from a wheel and from a git URL
#   check_install.sh PYTHON lowest   with the lowest version of each library that pyproject.toml allows
set -eu
python=${1:-python3}
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# The libraries are installed without bytecode, and only what is used is compiled, once.
unset PYTHONDONTWRITEBYTECODE

"$python" -m venv "$work/venv"
cd "$work"
pip() { venv/bin/python -m pip -q --disable-pip-version-check "$@"; }

check() {
    pip install --no-compile "$1"
    venv/bin/harmonix synth test.cfg --harmonic 5:4 --noise 0.1 --quiet
    venv/bin/harmonix analyze test.cfg --out results --format csv >components.csv
    grep -q ',harmonic,5,' components.csv
    pip uninstall -y harmonix
    echo "analyze runs when installed from $1"
}

git clone -q "$checkout" clone
pip wheel --no-deps -w wheels ./clone
cp clone/pyproject.toml clone/scripts/lowest_versions.py .
cp -r clone/sample_data .
rm -rf clone
if [ "${2:-}" = lowest ]; then
    venv/bin/python lowest_versions.py pins >pins.txt
    pip install --no-compile -r pins.txt wheels/harmonix-*.whl
    venv/bin/python lowest_versions.py run
    echo "every command runs with $(tr '\n' ' ' <pins.txt)"
else
    check wheels/harmonix-*.whl
    check "git+file://$checkout"
fi
