"""The diffusion coefficient of simulated molecules, from each kind of track, over that from their true links.

It is taken from the mean squared step between successive frames, less the known error of a position.
No model is given.
"""

import click
import numpy as np
import pandas as pd

import glmbx

SIDE, STEP, NOISE = 12.0, 0.2, 0.03
"""In micrometres: the field, a molecule's step along an axis in one frame, and the error of a position."""
LIFE, SEEN, ROWS = 8, 0.9, 12_000
LEAST_PROBABILITY = 0.99


def molecules(density: float, seed: int) -> pd.DataFrame:
    """With `density` localisations a square micrometre and frame. Molecules light up and bleach at random."""
    random, frames = np.random.default_rng(seed), int(ROWS / (density * SIDE**2))
    lives = random.geometric(1 / LIFE, int(ROWS / (SEEN * LIFE)))
    track = np.repeat(np.arange(len(lives)), lives)
    table = pd.DataFrame(random.normal(0, STEP, (len(track), 2)), columns=["x", "y"]).groupby(track).cumsum()
    table += random.uniform(0, SIDE, (len(lives), 2))[track] + random.normal(0, NOISE, table.shape)
    table["frame"] = random.integers(frames, size=len(lives))[track] + table.groupby(track).cumcount()
    table = table.assign(track=track)
    return table[(random.random(len(table)) < SEEN) & (table["frame"] < frames)].reset_index(drop=True)


def coefficient(tracks: pd.DataFrame) -> float:
    pairs = tracks.merge(tracks.assign(frame=tracks["frame"] - 1), on=["track", "frame"])
    return np.mean((pairs["x_x"] - pairs["x_y"]) ** 2 + (pairs["y_x"] - pairs["y_y"]) ** 2) / 4 - NOISE**2


def cut_at_doubts(tracks: pd.DataFrame) -> pd.DataFrame:
    tracks = tracks.sort_values(["track", "frame"])
    return tracks.assign(track=(~(tracks["link_probability"] >= LEAST_PROBABILITY)).cumsum())


def ratios(density: float, seed: int) -> dict[str, float]:
    truth = molecules(density, seed)
    spots = truth.drop(columns="track")
    model = glmbx.fit(spots)
    measured = glmbx.track(spots, model, smooth=True, measured=True)
    kinds = {
        "`--smooth --measured`": measured,
        f"The same, cut at links below {LEAST_PROBABILITY}": cut_at_doubts(measured),
        "`--smooth`": glmbx.track(spots, model, smooth=True),
        "`--measured`": glmbx.track(spots, model, measured=True),
    }
    return {kind: coefficient(tracks) / coefficient(truth) for kind, tracks in kinds.items()}


@click.command(help=__doc__)
@click.option("--seeds", default=3, show_default=True)
def main(seeds: int) -> None:
    densities = (0.05, 0.3, 1.0)
    means = [pd.DataFrame(ratios(density, seed) for seed in range(seeds)).mean() for density in densities]
    print(f"| Tracks, at a density of | {' | '.join(map(str, densities))} |\n|---|{'--:|' * len(densities)}")
    for kind, values in pd.concat(means, axis=1).iterrows():
        print(f"| {kind} | {' | '.join(f'{value:.2f}' for value in values)} |")


if __name__ == "__main__":
    main()
