#!/bin/sh
# Install the committed tree from a wheel and from a git URL, and run each outside the checkout.
set -eu
python=${1:-python3}
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" -m venv "$work/venv"
cd "$work"
pip() { venv/bin/python -m pip -q --disable-pip-version-check "$@"; }

check() {
    pip install "$1"
    venv/bin/harmonix synth test.cfg --harmonic 5:4 --noise 0.1 --quiet
    venv/bin/harmonix analyze test.cfg --out results --format csv >components.csv
    grep -q ',harmonic,5,' components.csv
    pip uninstall -y harmonix
    echo "analyze runs when installed from $1"
}

git clone -q "$checkout" clone
pip wheel --no-deps -w wheels ./clone
rm -rf clone
check wheels/harmonix-*.whl
check "git+file://$checkout"
