"""Near pairs of points, and the best assignment among them."""
