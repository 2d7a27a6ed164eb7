#!/usr/bin/env bash
# Sets up a dedicated Debian or Ubuntu lab machine. It never replaces your settings, and starts nothing.
#   sudo deploy/install.sh [--root DIR] [--source WHEEL_OR_URL] [--no-train]
# With --root, all goes under DIR, and no package or user is added: for a trial run.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
root="" source=$(dirname "$here") extras="[train]"
while [ $# -gt 0 ]; do
  case $1 in
    --root) mkdir -p "${2:?--root needs a folder}"; root=$(cd "$2" && pwd); shift ;;
    --source) source=${2:?--source needs a wheel, a folder or a git URL}; shift ;;
    --no-train) extras="" ;;
    *) echo "Unknown option $1. Valid: --root DIR, --source WHEEL_OR_URL, --no-train." >&2; exit 2 ;;
  esac
  shift
done

if [ -z "$root" ]; then
  [ "$(id -u)" = 0 ] || { echo "Run this with sudo, or try it out with --root DIR." >&2; exit 2; }
  apt-get update
  apt-get install -y python3-venv libportaudio2
  id aadstream > /dev/null 2>&1 || useradd --system --groups audio --home-dir /var/lib/aadstream aadstream
fi

case $source in
  *://*) requirement="aadstream$extras @ $source" ;;
  *) requirement="$source$extras" ;;
esac
"${PYTHON:-python3}" -m venv "$root/opt/aadstream"
"$root/opt/aadstream/bin/python" -m pip install --quiet --disable-pip-version-check \
  --constraint "$here/../constraints.txt" "$requirement"

install -D -m 755 "$here/aadstream-session" "$root/opt/aadstream/bin/aadstream-session"
install -D -m 644 "$here/aadstream-live.service" "$root/etc/systemd/system/aadstream-live.service"
install -D -m 644 "$here/audio-limits.conf" "$root/etc/security/limits.d/95-aadstream.conf"
# Whoever may play sound may calibrate it, and the service reads the same file.
install -d -m 2775 "$root/etc/aadstream/levels"
[ -n "$root" ] || chgrp audio /etc/aadstream/levels
mkdir -p "$root/usr/local/bin"
ln -sf ../../../opt/aadstream/bin/aadstream "$root/usr/local/bin/aadstream"
[ -e "$root/etc/aadstream/session.toml" ] || install -D -m 644 "$here/../replay/lab.toml" "$root/etc/aadstream/session.toml"
[ -e "$root/etc/aadstream/lsl_api.cfg" ] || install -D -m 644 "$here/lsl_api.cfg" "$root/etc/aadstream/lsl_api.cfg"

echo "Installed. Put a model.onnx in $root/etc/aadstream, edit session.toml there, and then run:"
echo "  systemctl daemon-reload && systemctl start aadstream-live"
