import os

import pytest


@pytest.fixture(scope="session")
def image():
    if not (name := os.environ.get("OMICSMED_TEST_IMAGE")):
        pytest.skip("`make test-image` builds the image and runs this")
    return name


@pytest.fixture(scope="session")
def engine(image):
    """The command of the container engine: docker or podman."""
    return os.environ["OMICSMED_TEST_ENGINE"]
