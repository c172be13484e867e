"""The file formats that glmbx writes."""
