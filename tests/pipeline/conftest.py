import pytest
from cohorts import write_study
from running import invoke


@pytest.fixture
def study(tmp_path, cache):
    return write_study(tmp_path / "study")


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The output folder and the terminal text of the small study, run as it is."""
    folder = tmp_path_factory.mktemp("reference")
    printed = invoke("run", write_study(folder), "--out", folder / "out").stdout
    return folder / "out", printed
