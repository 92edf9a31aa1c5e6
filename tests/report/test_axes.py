import pytest
from matplotlib.figure import Figure

import mususie_ppl as ms

SHOWN = [
    "validation",
    "importance",
    "differential_sample",
    "dag_validation",
    "calibration",
    "race",
    "benchmark",
]


@pytest.mark.parametrize("name", SHOWN)
def test_every_plot_draws_in_the_place_that_it_is_given_and_nowhere_else(results, name):
    for view in results[name].views():
        figure = Figure()
        other, given = figure.subplots(1, 2)
        assert results[name].plot(view.kind, ax=given) is figure
        assert given.has_data() or given.texts, view.kind
        assert (other.has_data(), figure.legends, len(figure.axes)) == (False, [], len(view.draw().axes) + 1)
        assert min(axis.get_position().x0 for axis in figure.axes[1:]) > other.get_position().x1


def test_a_plot_takes_an_axis_for_each_panel_or_divides_one(results):
    axes = Figure().subplots(1, 3)
    results["fit"].plot("pips", ax=axes[1:])
    assert [axis.get_title("left") for axis in axes] == ["", *results["fit"].tasks]
    with pytest.raises(ms.InputError, match="each of the 2 panels"):
        results["fit"].plot("pips", ax=axes)
    placed = results["fit"].plot("pips", ax=Figure().add_axes((0.5, 0.5, 0.4, 0.4))).axes
    assert [(a.get_position().extents.round(9) >= 0.5).all() for a in placed] == [True, True]
