#!/bin/sh
# Give the command somewhere to write, under any uid and with a read-only root.
set -eu

# Prefect, matplotlib, Numba and omicsmed's cache all write under HOME.
if [ ! -d "${HOME:-}" ] || [ ! -w "$HOME" ]; then
  HOME=$(mktemp -d -t omicsmed.XXXXXXXX) || {
    echo "Error: neither HOME nor ${TMPDIR:-/tmp} can be written. Mount a folder on one." >&2
    exit 1
  }
fi
export HOME

# Prefect would otherwise unpack its UI inside the installation.
export PREFECT_SERVER_UI_STATIC_DIRECTORY="${PREFECT_SERVER_UI_STATIC_DIRECTORY:-${PREFECT_HOME:-$HOME/.prefect}/ui}"
# Python's getpass fails for a uid that /etc/passwd lacks.
export USER="${USER:-omicsmed}"

exec "$@"
