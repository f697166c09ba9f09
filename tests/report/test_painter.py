"""Figures drawn by a second process are those that this one would draw."""

import pytest

from jaxhydro.report import painter
from jaxhydro.report.style import panels, png

pytestmark = pytest.mark.slow


def figure(slope, title="Rain"):
    drawn, [axes] = panels()
    axes.plot([0, 1], [0, slope])
    axes.set_title(title)
    return drawn


@pytest.fixture
def second(monkeypatch):
    monkeypatch.setattr(painter, "cores", lambda: 2)
    with painter.second_process():
        yield (started := painter._painter.get())
    assert started._process.poll() is not None


def test_the_other_process_draws_the_same_bytes_and_leaves_what_it_cannot_to_this_one(second):
    assert second._drawn(figure(2e5)) == png(figure(2e5))
    unsendable = figure(1)
    unsendable.axes[0].yaxis.set_major_formatter(lambda value, _: "?")
    assert painter.drawing(unsendable)().startswith(b"\x89PNG")
    assert second._drawn(figure(1, "\U0001f327")) is None
    with pytest.warns(UserWarning, match="missing from font"):
        painter.drawing(figure(1, "\U0001f327"))()


def test_no_figure_is_lost_or_misplaced_when_the_other_process_dies(second):
    images = [painter.drawing(figure(slope)) for slope in (1, 2, 3)]
    second._process.kill()
    assert [each() for each in images] == [png(figure(slope)) for slope in (1, 2, 3)]


def test_a_stray_print_in_the_other_process_costs_no_figure(monkeypatch):
    monkeypatch.setattr(painter, "cores", lambda: 2)
    monkeypatch.setattr(painter, "_START", f"print('Welcome', flush=True); {painter._START}")
    with painter.second_process():
        assert painter._painter.get()._drawn(figure(1)) is None
        assert painter.drawing(figure(2))() == png(figure(2))
