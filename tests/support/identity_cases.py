"""Small crowded runs whose tracks are noisy, and break, swap, vanish and are false."""

import numpy as np

from glmbx.core.frame import Frame


def crowded_run(seed, objects=12, frames=25, side=8, noise=0.35):
    random = np.random.default_rng(seed)
    paths = random.uniform(0, side, (objects, 2)) + random.normal(0, 0.4, (frames, objects, 2)).cumsum(axis=0)
    labels, truth, tracks = np.arange(objects + 3), [], []
    for time, true in enumerate(paths):
        labels = labels + 10 * objects * (random.random(len(labels)) < 0.04)
        if random.random() < 0.3:
            swapped = random.choice(objects, 2, replace=False)
            labels[swapped] = labels[swapped[::-1]]
        estimated = np.vstack([random.normal(true, noise), random.uniform(0, side, (3, 2))])
        shown = random.random(len(labels)) < (0 if time == 7 else 0.85)
        truth.append(Frame(time, true, {"track": np.arange(objects)}).take(random.random(objects) < 0.9))
        tracks.append(Frame(time, estimated, {"track": labels}).take(shown))
    return truth, tracks
