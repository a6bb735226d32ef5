"""The analysis as Prefect flows. Importing this module turns Prefect's telemetry off."""

import os
from typing import TYPE_CHECKING

from omicsmed.io.hub.connection import respelled_no_proxy

if TYPE_CHECKING:
    from omicsmed.flows._batch import batch_flow
    from omicsmed.flows._study import study_flow

__all__ = ["batch_flow", "study_flow"]

# Prefect reads these as it is imported, and the processes that it starts inherit them.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
# Prefect's clients cannot be made if NO_PROXY has "[::1]" or "fd00::/8". They take such as a URL.
os.environ.update(respelled_no_proxy())


def __getattr__(name: str) -> object:
    """Load a flow on first use. A study's process imports this package, and needs no Prefect."""
    if name == "batch_flow":
        from omicsmed.flows._batch import batch_flow

        return batch_flow
    if name == "study_flow":
        from omicsmed.flows._study import study_flow

        return study_flow
    raise AttributeError(f"module 'omicsmed.flows' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
