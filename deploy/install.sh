#!/bin/sh
# Installs lfc-rt and its services from this checkout. It starts nothing, and keeps every file
# that you may have edited. With DESTDIR set, it only stages the files there.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:-}

place() {
    if [ -e "$root$2/$1" ]; then
        cmp -s "$here/$1" "$root$2/$1" || echo "Kept $2/$1, which differs from $here/$1."
    else
        install -D -m 644 "$here/$1" "$root$2/$1"
    fi
}

if [ -z "$root" ] && [ "$(id -u)" -ne 0 ]; then
    echo "Run this as root." >&2
    exit 2
fi
place lfc-rt.service /etc/systemd/system
place lfc-rt-plant.service /etc/systemd/system
place 99-lfc-rt.rules /etc/udev/rules.d
[ -z "$root" ] || exit 0

id lfc-rt >/dev/null 2>&1 ||
    useradd --system --user-group --home-dir /var/lib/lfc-rt --shell /usr/sbin/nologin lfc-rt
"${PYTHON:-python3}" -m venv /opt/lfc-rt
/opt/lfc-rt/bin/python -m pip install --quiet "$here/.."
[ -e /etc/lfc-rt ] || /opt/lfc-rt/bin/lfc-rt init nonreheat /etc/lfc-rt
systemctl daemon-reload
udevadm control --reload || echo "udev is not running, so the serial rule is not in force yet."
echo "Installed. Edit the files in /etc/lfc-rt, then follow $here/README.md."
