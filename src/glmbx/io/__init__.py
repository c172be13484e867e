"""Tables and HDF5 frame blocks."""
