from glmbx.core.frame import Floats

def initiate(
    innovations: Floats, positions: Floats, jacobians: Floats, noise: Floats, variances: Floats, threads: int
) -> tuple[Floats, Floats]: ...
