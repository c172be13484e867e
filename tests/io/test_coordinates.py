import numpy as np
import pyarrow as pa
import pytest

from glmbx.io.formats.blocks.cell_order import order_by_cell
from glmbx.io.formats.blocks.coordinates import decode, encode, rows_within


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("rows", [0, 101])
def test_points_are_stored_as_offsets_from_the_origin(axes, real, rows):
    random = np.random.default_rng(axes)
    position, origin, columns = random.random((rows, axes)), random.random(axes), np.empty((axes, rows), real)
    encode(position, origin, columns)
    assert np.array_equal(columns.T, (position - origin).astype(real))
    decode(columns[0], columns[1 % axes], columns[-1], origin, position)
    assert np.array_equal(position, columns.T + origin)


@pytest.mark.parametrize(("axes", "bounded"), [(1, 1), (2, 2), (3, 2), (3, 3), (1, 2)])
def test_a_box_is_half_open(axes, bounded):
    position = np.random.default_rng(axes).integers(0, 6, (300, axes)).astype(float)
    box = np.array([(1, 4), (-np.inf, 3), (2, np.inf)])[:bounded]
    (low, high), points = box[:axes].T, position[:, :bounded]
    assert np.array_equal(
        rows_within(position, box), np.flatnonzero(((low <= points) & (points < high)).all(1))
    )


def test_every_kind_of_column_is_arranged_by_cell():
    x, y = np.random.default_rng(0).uniform(-1, 5, (2, 40)).repeat(5, axis=1)
    cells = np.clip(y, 0, 3).astype(int) * 4 + np.clip(x, 0, 3).astype(int)
    order, expected = order_by_cell(x, y, np.zeros(2), [(0, 4)] * 2, 4), cells.argsort(kind="stable")
    assert np.array_equal(order.starts, np.searchsorted(cells[expected], range(17)))
    numbers = np.arange(400)[::2]
    for values in (numbers, numbers % 3 > 0, numbers.astype(str).astype(object), pa.array(numbers)):
        assert list(order.arrange(values)) == list(values.take(expected))
