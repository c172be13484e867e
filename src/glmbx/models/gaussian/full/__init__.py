"""Models with a full covariance, which work on many Gaussians at once."""
