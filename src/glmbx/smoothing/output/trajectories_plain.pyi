from glmbx.smoothing.output.trajectories import emit as emit
