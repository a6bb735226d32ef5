import os
import tempfile

from flows.services import NO_TELEMETRY

# Prefect reads these once, as it is imported: never the developer's own server or home.
_HOME = tempfile.TemporaryDirectory(prefix="prefect-home-")
for _name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[_name]
os.environ.update(NO_TELEMETRY, PREFECT_HOME=_HOME.name, PREFECT_SERVER_EPHEMERAL_ENABLED="false")


def pytest_unconfigure():
    _HOME.cleanup()
