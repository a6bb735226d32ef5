import os
import tempfile

import pytest
from cohorts import write_study
from flows.services import NO_TELEMETRY, Webhook

# Prefect reads these once, as it is imported: never the developer's own server or home.
_HOME = tempfile.TemporaryDirectory(prefix="prefect-home-")
for _name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[_name]
os.environ.update(NO_TELEMETRY, PREFECT_HOME=_HOME.name, PREFECT_SERVER_EPHEMERAL_ENABLED="false")


def pytest_unconfigure():
    _HOME.cleanup()


@pytest.fixture(scope="module")
def client():
    """A client of one server for a module's tests. That server runs no scheduler.

    It must not outlast them: Prefect's threads draw from `random`, and Hypothesis fails a test
    during which anything does.
    """
    from prefect import get_client
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=300), get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def study(tmp_path, cache):
    return write_study(tmp_path / "studies")


@pytest.fixture
def webhook(monkeypatch):
    with Webhook() as hook:
        monkeypatch.setenv("OMICSMED_NOTIFY", hook.url)
        yield hook
