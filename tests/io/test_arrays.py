import numpy as np
import pytest

from glmbx.errors import InputError
from glmbx.io.formats.arrays import load_arrays, save_arrays


def test_arrays_keep_their_shape_and_type(tmp_path):
    arrays = {
        "scalar": np.array(3, np.uint64),
        "group/empty": np.empty((0, 3), np.float32),
        "mask": np.array([True, False]),
        "text": np.array(["é", "b"]),
    }
    save_arrays(tmp_path / "a.h5", "checkpoint", arrays, "abc")
    loaded = load_arrays(tmp_path / "a.h5", "checkpoint", "abc")
    assert loaded.keys() == arrays.keys()
    for name, values in arrays.items():
        np.testing.assert_array_equal(loaded[name], values, strict=True)


def test_another_kind_or_other_settings_are_refused(tmp_path):
    save_arrays(tmp_path / "a.h5", "checkpoint", {}, "abc")
    with pytest.raises(InputError, match="holds checkpoint, not summary"):
        load_arrays(tmp_path / "a.h5", "summary")
    with pytest.raises(InputError, match="other settings"):
        load_arrays(tmp_path / "a.h5", "checkpoint", "abd")
