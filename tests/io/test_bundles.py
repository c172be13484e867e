import numpy as np

from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.io.formats.bundles import bundled, unbundled


def test_many_small_arrays_come_back_from_a_few_datasets(tmp_path):
    random = np.random.default_rng(0)
    arrays = {f"table {k}": random.random((k % 4, 3)).T for k in range(100)}
    arrays |= {"scalar": np.array(3), "flags": random.random(9) < 0.5, "none": np.empty(0, np.uint16)}
    arrays |= {"records": np.ones(5, [("a", "i4"), ("b", "f8", 2)]), "text": np.array(["é", "bc"])}
    arrays |= {"large": random.random(100_000)}
    assert len(bundled(arrays)) < 10
    save_arrays(tmp_path / "a.h5", "test", bundled(arrays))
    restored = unbundled(load_arrays(tmp_path / "a.h5", "test"))
    assert restored.keys() == arrays.keys()
    for name, values in arrays.items():
        np.testing.assert_array_equal(restored[name], values, strict=True)
