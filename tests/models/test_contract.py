"""The filter, the smoother and the fit reach an object only through the contract."""

import re
from pathlib import Path

import pytest

# An installed package has no sources of its kernels.
PACKAGE = Path(__file__).parents[2] / "src" / "glmbx"
ALLOWED = {"contract", "records", "states"}
# These fields would tell a kernel how a state or a prediction is laid out.
OPAQUE = r"\.state\[|\.layout\b|has_full_covariance|\.full\.|\.axis\[|\.terms\b"


@pytest.mark.parametrize("layer", ["filtering", "smoothing", "fitting"])
def test_no_kernel_reaches_past_the_contract(layer):
    kernels = {path: path.read_text() for path in (PACKAGE / layer).rglob("*.p[xy][dx]")}
    assert kernels
    for path, code in kernels.items():
        assert set(re.findall(r"from glmbx\.models\.?(\S*) cimport", code)) <= ALLOWED, path
        assert not re.findall(OPAQUE, code), path
