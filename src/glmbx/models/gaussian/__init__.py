"""The Gaussian algebra: a 2 x 2 block for each axis, or a full covariance."""
