import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from evgrid.report.layout import layout_of


def tables_of(ends, x, y):
    count = len(x)
    buses = {"bus": np.arange(count).astype(str), "x": x, "y": y, "distance_km": 0.0}
    branches = pd.DataFrame(np.reshape(ends, (-1, 2)).astype(str), columns=["from_bus", "to_bus"])
    return {
        "map_buses": pd.DataFrame(buses).assign(source=np.arange(count) == 0),
        "map_branches": branches,
    }


def random_tree(count, random):
    return [(random.integers(max(0, bus - 6), bus), bus) for bus in range(1, count)]


@given(st.integers(1, 40), st.sampled_from([0, 0.3, 0.9]), st.integers(0, 3), st.integers(0, 99))
def test_every_bus_gets_a_place_in_the_unit_square(count, known, cuts, seed):
    random = np.random.default_rng(seed)
    x, y = np.where(random.random(count) < known, random.random((2, count)), np.nan)
    ends = random_tree(count, random)[cuts:] + random.integers(count, size=(2, 2)).tolist()
    point = layout_of(tables_of(ends, x, y)).point
    assert all(((part >= 0) & (part <= 1 + 1e-9)).all() for part in (point.real, point.imag))


@pytest.mark.parametrize("count", [60, 900])
def test_a_schematic_keeps_buses_apart_and_neighbours_near(count):
    ends, unknown = random_tree(count, np.random.default_rng(1)), np.full(count, np.nan)
    layout = layout_of(tables_of(ends, unknown, unknown))
    apart = pdist(np.column_stack([layout.point.real, layout.point.imag]))
    assert apart.min() > 0
    assert np.abs(np.diff(layout.point[layout.ends])).max() < np.median(apart) / 4
    assert "schematic" in layout.note
    assert layout.distance_label == "Branches from the source"


def test_a_bus_between_known_ones_lies_on_the_way():
    layout = layout_of(tables_of([(0, 1), (1, 2), (2, 3)], [0, np.nan, np.nan, 30], [5, 5, 5, 5]))
    np.testing.assert_allclose(layout.point, [0, 1 / 3, 2 / 3, 1])
    assert layout.note.startswith("2 of 4 buses have no coordinates")


def test_longitude_is_shortened_and_zero_far_away_is_unknown():
    x, y = [10, 10.02, 10, 0], [60, 60, 60.01, 0]
    point = layout_of(tables_of([(0, 1), (0, 2), (2, 3)], x, y)).point
    assert abs(point[1] - point[0]) == pytest.approx(abs(point[2] - point[0]), rel=1e-3)
    assert abs(point[1] - point[0]) > 0.5
