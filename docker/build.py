"""Build the image, with this machine's package mirror and certificates for pip.

python3 docker/build.py ENGINE [OPTION ...]

ENGINE is docker or podman, and the options go to its `build`. `make image` calls this.
"""

import ast
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# How pip reaches an index. Its other settings can name paths that a build does not see.
NETWORK_SETTINGS = ("index-url", "trusted-host", "proxy", "timeout", "default-timeout", "retries")
# Where the Dockerfile mounts the secret called "certificates".
MOUNTED_CERTIFICATES = "/run/secrets/certificates"


def pip_settings() -> dict[str, str]:
    """Read what `pip install` goes by here, from its files and the environment."""
    listing = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
    pairs = [line.split("=", 1) for line in listing.splitlines()]
    return {
        key.removeprefix(section): ast.literal_eval(value)
        for section in ("global.", "install.", ":env:.")  # a later one overrides an earlier
        for key, value in pairs
        if key.startswith(section)
    }


def build(engine: str, options: list[str]) -> int:
    """Run the engine's build, and return its exit status."""
    settings = pip_settings()
    lines = [f"{name} = {settings[name]}" for name in NETWORK_SETTINGS if name in settings]
    secrets = []
    if certificates := settings.get("cert") or os.environ.get("SSL_CERT_FILE"):
        lines.append(f"cert = {MOUNTED_CERTIFICATES}")
        secrets.append(f"--secret=id=certificates,src={certificates}")
    with tempfile.TemporaryDirectory() as folder:
        configuration = Path(folder, "pip.conf")
        configuration.write_text("\n".join(["[global]", *lines, ""]))
        secrets.append(f"--secret=id=pip,src={configuration}")
        command = [engine, "build", "--file=docker/Dockerfile", *secrets, *options, "."]
        # Docker before version 23 knows secrets only when it is asked for BuildKit.
        return subprocess.call(command, cwd=ROOT, env=os.environ | {"DOCKER_BUILDKIT": "1"})


if __name__ == "__main__":
    sys.exit(build(sys.argv[1], sys.argv[2:]))
