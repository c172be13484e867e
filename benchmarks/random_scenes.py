"""Track scenes that nobody chose, with no settings and with smoothing, and count those that come out whole.

python benchmarks/random_scenes.py [--first SEED] [--scenes N] [--processes N]
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from support.random_scenes import WHOLE, outcome, solvable_scene


def row_of(seed):
    table, traits = solvable_scene(seed)
    return {"seed": seed, **traits, **outcome(table)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--scenes", type=int, default=300)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        rows = pd.DataFrame(pool.map(row_of, range(options.first, options.first + options.scenes)))
    rows["whole"] = rows["identity_f1"] >= WHOLE
    broken = rows[~rows["whole"]]
    print(f"{rows['whole'].mean():.1%} of {len(rows)} scenes reach an identity F1 of {WHOLE}.")
    print(f"Of the other {len(broken)}, {broken['warned'].sum()} draw a warning.")
    print(f"Of the whole ones, {rows.loc[rows['whole'], 'warned'].sum()} do.")
    for trait in ("layout", "motion", "misses", "clutter", "clock"):
        shares = rows.groupby(trait)["whole"].mean()
        print(f"By {trait}:", ", ".join(f"{name} {share:.0%}" for name, share in shares.items()))
    print("\n" + broken.drop(columns="whole").round(2).to_string(index=False))


if __name__ == "__main__":
    main()
