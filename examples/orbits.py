"""Keep a catalogue of orbits from ground stations, and find the fragments of a breakup.

    python examples/orbits.py [--objects N] [--fragments N] [--hours H] [--filtered]

The stations see an object for a few minutes at a time, and then not for hours. One catalogued object breaks
up after ten minutes, and nobody tells the tracker. Units are km, seconds and degrees.
"""

import argparse
import resource
from time import process_time

import numpy as np
import pandas as pd

import glmbx

GM, RADIUS, J2, SPIN = 398_600.4418, 6378.137, 1.08263e-3, 7.292115e-5
SITES = {"north": (64, 21), "east": (36, 138), "west": (33, -107), "cape": (-32, 21), "south": (-43, 147)}
NOISE = {"azimuth": 0.02, "elevation": 0.02, "range": 0.03}
VIEW = {"elevation": [15, 80], "range": [300, 3000]}
STEP, BREAKUP, FIRST_ID = 30, 600, 10_000
DETECTION, CLUTTER, FRAGMENT_SPEED = 0.9, 0.5, 0.02


class Orbit:
    """Motion about an oblate Earth."""

    state = ("x", "y", "z", "vx", "vy", "vz")

    def move(self, states, dt):
        """Runge-Kutta-Nyström steps, each good to a few centimetres."""
        position, velocity, steps = states[:, :3], states[:, 3:], int(np.ceil(dt / STEP))
        for h in [dt / steps] * steps:
            start = gravity(position)
            middle = gravity(position + h / 2 * velocity + h**2 / 8 * start)
            end = gravity(position + h * velocity + h**2 / 2 * middle)
            position = position + h * velocity + h**2 / 6 * (start + 2 * middle)
            velocity = velocity + h / 6 * (start + 4 * middle + end)
        return np.hstack([position, velocity])

    def noise(self, dt):
        """The covariance that drag and other small forces add."""
        return 1e-14 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(3))

    def draw(self, count, random):
        """Circular orbits in any plane. Only a simulation needs this."""
        up = unit(random.standard_normal((count, 3)))
        ahead = unit(np.cross(up, random.standard_normal((count, 3))))
        radius = RADIUS + random.uniform(500, 1200, (count, 1))
        return np.hstack([radius * up, np.sqrt(GM / radius) * ahead])


class Station:
    """A radar on the turning Earth."""

    columns = tuple(NOISE)

    def __init__(self, latitude, longitude):
        self.latitude, self.longitude, self.periods = *np.radians([latitude, longitude]), {"azimuth": 360}

    def horizon(self, time):
        """The directions east, north and up, as rows."""
        turn = self.longitude + SPIN * time
        east = np.array([-np.sin(turn), np.cos(turn), 0])
        up = np.append(np.cos(self.latitude) * np.array([east[1], -east[0]]), np.sin(self.latitude))
        return np.array([east, np.cross(up, east), up])

    def measure(self, states, time):
        east, north, up = self.horizon(time) @ states[:, :3].T
        distance = np.sqrt(east**2 + north**2 + (up - RADIUS) ** 2)
        angles = np.degrees([np.arctan2(east, north), np.arcsin((up - RADIUS) / distance)])
        return np.column_stack([*angles, distance])

    def locate(self, measurements, time):
        (azimuth, elevation), distance = np.radians(measurements[:, :2].T), measurements[:, 2]
        flat = distance * np.cos(elevation)
        local = [flat * np.sin(azimuth), flat * np.cos(azimuth), distance * np.sin(elevation) + RADIUS]
        return np.transpose(local) @ self.horizon(time)


def gravity(position):
    square = np.einsum("ij,ij->i", position, position)[:, None]
    bulge = 1.5 * J2 * RADIUS**2 / square * ([1, 1, 3] - 5 * position[:, 2:] ** 2 / square)
    return -GM * position * (1 + bulge) / (square * np.sqrt(square))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def observe(states, fragments, hours, random):
    """The stations' detections. `truth` is each one's row of `states`, a later one for a fragment, or -1."""
    motion, (low, high), scans = Orbit(), np.transpose([[-180, 180], *VIEW.values()]), []
    for time in range(0, round(hours * 3600), STEP):
        if time == BREAKUP:
            kicks = FRAGMENT_SPEED * random.standard_normal((fragments, 6)) * [0, 0, 0, 1, 1, 1]
            states = np.vstack([states, states[0] + kicks])
        for name, site in SITES.items():
            exact = Station(*site).measure(states, time)
            in_view = np.flatnonzero(((low <= exact) & (exact <= high)).all(axis=1))
            seen = in_view[random.random(len(in_view)) < DETECTION]
            false = random.uniform(low, high, (random.poisson(CLUTTER), 3))
            rows = np.vstack([random.normal(exact[seen], list(NOISE.values())), false])
            truth = np.append(seen, np.full(len(false), -1))
            scans.append(pd.DataFrame(rows, columns=list(NOISE)).assign(frame=time, sensor=name, truth=truth))
        states = motion.move(states, STEP)
        states += random.standard_normal(states.shape) @ np.linalg.cholesky(motion.noise(STEP)).T
    return pd.concat(scans, ignore_index=True)


def catalogue_of(states, random):
    """The states as they are known, to 100 m and 0.1 m/s."""
    sds = dict(zip(Orbit.state, [0.1] * 3 + [1e-4] * 3, strict=True))
    known = pd.DataFrame(random.normal(states, list(sds.values())), columns=Orbit.state)
    variances = {f"cov_{name}_{name}": sd**2 for name, sd in sds.items()}
    return known.assign(track=FIRST_ID + np.arange(len(states)), frame=0, **variances)


def main(objects=200, fragments=10, hours=6, filtered=False):
    random = np.random.default_rng(1)
    states = Orbit().draw(objects, random)
    detections = observe(states, fragments, hours, random)
    model = glmbx.Model(
        motion=Orbit(),
        sensors=[
            {"name": name, "kind": Station(*site), "noise": NOISE, "field_of_view": VIEW, "period": STEP}
            for name, site in SITES.items()
        ],
        time_step=STEP,
        region=[(-8000, 8000)] * 3,
        detection_probability=DETECTION,
        clutter_rate=CLUTTER,
        survival_probability=1 - 1e-8,
        birth_rate=10 / 3600,
        birth_speed=4.3,
    )
    began = process_time()
    table, catalogue = detections.drop(columns="truth"), catalogue_of(states, random)
    tracks = glmbx.track(table, model, smooth=not filtered, initial=catalogue)
    seconds, peak = process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    taken = tracks[tracks["detection"] >= 0].set_index("detection")["track"]
    true = detections.assign(track=taken).query("truth >= 0")
    known, new = true[true["truth"] < objects], true[true["truth"] >= objects]
    right = (known["track"] == FIRST_ID + known["truth"]).mean()
    found = new[new["track"] >= FIRST_ID + objects]
    print(
        f"{len(detections):,} detections, {len(tracks):,} rows: {seconds:.0f} s of CPU, {peak / 1e6:.1f} GB"
    )
    print(f"Of the catalogued objects' detections, {right:.1%} have the right id")
    print(
        f"Of the {new['truth'].nunique()} fragments that were seen, {found['truth'].nunique()} were found, "
        f"in {found['track'].nunique()} new tracks"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    for option, kind in (("objects", int), ("fragments", int), ("hours", float)):
        parser.add_argument(f"--{option}", type=kind)
    parser.add_argument("--filtered", action="store_true", help="Do not smooth.")
    main(**vars(parser.parse_args()))
