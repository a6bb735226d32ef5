#!/usr/bin/env python
"""Exit with 0 if a URL answers with success. The health checks in compose.yaml call this.

It is a file because podman splits a health check's arguments at spaces, which breaks `python -c`.
"""

import sys
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

try:
    build_opener(ProxyHandler({})).open(sys.argv[1])
except HTTPError as error:
    sys.exit(f"{error}: {error.read().decode()}")
except OSError as error:
    sys.exit(str(error))
