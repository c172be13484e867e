"""Frame blocks: a table in HDF5, one flat dataset a column, with an offset for each frame."""

from glmbx.io.formats.blocks.reader import BlockReader
from glmbx.io.formats.blocks.writer import BlockWriter, concatenate

__all__ = ["BlockReader", "BlockWriter", "concatenate"]
