"""Frame blocks: a table in HDF5, one flat dataset a column, with an offset for each frame."""

from glmbx.io.blocks.reader import BlockReader
from glmbx.io.blocks.writer import BlockWriter, concatenate

__all__ = ["BlockReader", "BlockWriter", "concatenate"]
