LOOSE: tuple[float, float]
EARLY: float
