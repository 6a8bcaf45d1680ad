import io

import numpy as np
import pandas as pd
import pytest

from neurodyn.report.content import Panel
from neurodyn.report.numbers import figure_numbers
from neurodyn.report.style import grid


@pytest.fixture
def axes():
    return grid()[1][0, 0]


def rows(axes, *columns, **where):
    table = figure_numbers(axes.figure)
    for name, value in where.items():
        table = table[table[name] == value]
    return table[list(columns)].to_numpy().tolist()


def test_lines_points_and_error_bars(axes):
    axes.plot([1, 2], [3, 4], label="mean")
    axes.errorbar([5], [6], yerr=[[1], [2]], fmt="o", label="model")
    axes.scatter([7], [8], c=[9])
    assert rows(axes, "x", "y", series="mean") == [[1, 3], [2, 4]]
    assert rows(axes, "x", "y", series="model", kind="points") == [[5, 6]]
    assert rows(axes, "x", "y", "y_end", kind="segments") == [[5, 5, 8]]
    assert rows(axes, "x", "y", value=9) == [[7, 8]]


def test_a_shared_legend_names_what_has_its_look_and_nothing_else(axes):
    (model,) = axes.plot([1], [2], color="red")
    axes.fill_between([1, 2], 3, 4, color="red", alpha=0.2)
    chance = axes.axhline(0.5, color="black", ls=":")
    axes.axhline(0, color="black")
    axes.figure.legend([model, chance], ["model", "chance"])
    assert rows(axes, "series", y=2) == [["model"]]
    assert rows(axes, "series", kind="outline")[0] == ["model"]
    assert rows(axes, "series", y=0.5) + rows(axes, "series", y=0) == [["chance"]] * 2 + [[""]] * 2


def test_a_shaded_interval_has_its_ends(axes):
    axes.axvspan(0.4, 0.9)
    assert rows(axes, "x", "x_end") == [[0.4, 0.9]]


def test_a_chance_line_has_a_level_and_no_position(axes):
    axes.axhline(0.5)
    np.testing.assert_equal(rows(axes, "x", "y"), [[np.nan, 0.5]] * 2)


@pytest.mark.parametrize("origin", ["upper", "lower"])
def test_each_cell_of_an_image_has_its_rows_and_columns_names(axes, origin):
    image = axes.imshow([[1, 2, 3], [4, 5, np.nan]], origin=origin)
    axes.figure.colorbar(image)
    axes.set_xticks(range(3), ["a", "b", "c"])
    axes.set_yticks(range(2), ["first", "second"])
    assert rows(axes, "y_name", "x_name", value=4) == [["second", "a"]]
    assert rows(axes, "y_name", "x_name", value=3) == [["first", "c"]]
    assert len(rows(axes, "value")) == 6


def test_meshes_bars_and_arrows(axes):
    axes.pcolormesh([0, 2, 4], [10, 20], [[1, 2]])
    axes.bar([0.8], [3], bottom=1, label="gain")
    axes.quiver([1], [2], [3], [4])
    assert rows(axes, "x", "y", "value", kind="cells") == [[1, 15, 1], [3, 15, 2]]
    assert rows(axes, "x", "y", "y_end", series="gain") == [[pytest.approx(0.8), 4, 1]]
    assert rows(axes, "x", "y", "x_end", "y_end", kind="arrows") == [[1, 2, 4, 6]]


def test_the_same_figure_gives_the_same_files_and_a_formula_stays_text():
    def panel():
        figure, axes = grid()
        axes[0, 0].plot([-1.5], [2], label="=1+1")
        axes[0, 0].set_title("<script>")
        return Panel.of(figure, "title", "caption")

    first = panel()
    assert first == panel()
    assert b"&lt;script&gt;" in first.svg
    row = pd.read_csv(io.BytesIO(first.csv)).iloc[0]
    assert (row["series"], row["x"]) == ("'=1+1", -1.5)
