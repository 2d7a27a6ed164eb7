#!/usr/bin/env bash
# Checks what can be checked without a lab. Needs `make lint` to have made .venv, shellcheck and systemd-analyze.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$repository"
shellcheck deploy/*.sh deploy/aadstream-session models/demo/make.sh .ci/run
.venv/bin/python -m build --wheel --outdir "$work" . > /dev/null

cd "$work"
bin="$work/root/opt/aadstream/bin"
"$repository/deploy/install.sh" --root root --no-train --source "$work"/aadstream-*.whl
root/usr/local/bin/aadstream demo --seconds 10 --no-play --out from-wheel
if "$bin/python" -c "import torch" 2> /dev/null; then echo "torch came with the plain install" >&2; exit 1; fi

"$bin/python" -m pip install --quiet --disable-pip-version-check --force-reinstall --no-deps "git+file://$repository"
"$bin/aadstream" demo --seconds 10 --no-play --out from-git

# What the unit runs, twice: each start must get a folder of its own.
cp "$repository/aadstream/data/demo.onnx" root/etc/aadstream/model.onnx
"$bin/aadstream" simulate eeg.xdf --minutes 2
"$bin/aadstream" stream eeg.xdf --name "check-$$" &
streamer=$!
trap 'kill "$streamer"; rm -rf "$work"' EXIT
for _ in 1 2; do
  "$bin/aadstream-session" runs root/etc/aadstream/session.toml --stream "check-$$" --wait 60 --seconds 2 --output-device none
done
[ "$(find runs -name summary.json | wc -l)" = 2 ]

sed "s|=/opt/|=$work/root/opt/|" root/etc/systemd/system/aadstream-live.service > aadstream-live.service
systemd-analyze verify ./aadstream-live.service
echo "The wheel, the git install and deploy/ are in order."
