"""Parallel sorting and neighbour search, shared by the kernels."""
