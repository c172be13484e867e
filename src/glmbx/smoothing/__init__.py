"""The fixed-lag smoother, which revises the filter's links and states with later frames."""
