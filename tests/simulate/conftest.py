import pytest

from omicsmed.simulate import simulation


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(simulation, "draw_plots", lambda *_: {})
