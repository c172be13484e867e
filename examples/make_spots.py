"""Write spots.csv: 25 objects that swim for 40 frames, with missed and false detections."""

from pathlib import Path

import numpy as np
import pandas as pd

OBJECTS, FRAMES, SIDE = 25, 40, 200

random = np.random.default_rng(1)
position = random.uniform(0, SIDE, (OBJECTS, 2))
velocity = random.normal(0, 1, (OBJECTS, 2))
brightness = random.uniform(100, 200, OBJECTS)

rows = []
for frame in range(FRAMES):
    for index in np.flatnonzero(random.random(OBJECTS) < 0.95):
        x, y = random.normal(position[index], 0.3)
        rows.append((frame, x, y, round(random.normal(brightness[index], 5)), f"cell{index:02}"))
    for x, y in random.uniform(0, SIDE, (random.poisson(2), 2)):
        rows.append((frame, x, y, round(random.uniform(80, 160)), ""))
    acceleration = random.normal(0, 0.2, (OBJECTS, 2))
    position += velocity + acceleration / 2
    velocity += acceleration

spots = pd.DataFrame(rows, columns=["frame", "x", "y", "brightness", "true_id"]).sort_values(["frame", "x"])
spots.to_csv(Path(__file__).with_name("spots.csv"), index=False, float_format="%.2f")
