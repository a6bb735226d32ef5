"""The analysis as Prefect flows. Importing this module turns Prefect's telemetry off."""

import os

from omicsmed.io.hub.connection import respelled_no_proxy

# Prefect reads these as it is imported, and the processes that it starts inherit them.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
# Prefect's clients cannot be made if NO_PROXY has "[::1]" or "fd00::/8". They take such as a URL.
os.environ.update(respelled_no_proxy())

from omicsmed.flows._batch import batch_flow
from omicsmed.flows._study import study_flow

__all__ = ["batch_flow", "study_flow"]
