#!/usr/bin/env bash
# Remakes the demo's voices and model. Needs flite, and aadstream with the extra `train`.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
data="$here/../../aadstream/data"
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

flite -voice slt -f "$here/left.txt" -o "$work/left.wav"
flite -voice rms -f "$here/right.txt" -o "$work/right.wav"
for side in left right; do
  python -c 'import sys, soundfile; soundfile.write(sys.argv[2], *soundfile.read(sys.argv[1], dtype="int16"))' \
    "$work/$side.wav" "$data/$side.flac"
done

# Listeners 1001 to 1018 are kept for this model, so the demo's listener is always new to it.
for seed in $(seq 1001 1012); do
  aadstream simulate "$work/listener-$seed.xdf" --minutes 5 --seed "$seed"
done
aadstream train "$work"/listener-*.xdf --split subject --out "$data/demo.onnx" --force
python "$here/tune.py"
