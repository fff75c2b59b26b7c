import pytest

import blank


@pytest.fixture
def blank_figures(monkeypatch):
    blank.figures(monkeypatch.setattr)
