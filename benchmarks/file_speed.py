"""Time tracking and plotting from file to file, as ratios to HDF5 to HDF5 with the model given."""

import subprocess
import sys
import tempfile
import time

import click
import yaml

from glmbx.io.formats.blocks import BlockReader

RUNS = {
    "HDF5 to HDF5, model given": "track points.h5 -o tracks.h5 --smooth --config scene.yaml",
    "CSV to CSV, model fitted": "track points.csv -o tracks.csv --smooth",
    "CSV to Parquet, model fitted": "track points.csv -o tracks.parquet --smooth",
    "CSV to PNG": "plot tracks.csv --detections points.csv -o tracks.png",
    "CSV to HTML": "plot tracks.csv --detections points.csv -o tracks.html",
    "Parquet to PNG": "plot tracks.parquet -o tracks.png",
    "HDF5 to PNG": "plot tracks.h5 -o tracks.png",
}


def seconds(folder: str, *arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "glmbx", *arguments, "--quiet"], cwd=folder, check=True)
    return time.perf_counter() - start


@click.command(help=__doc__)
@click.option(
    "--side", default=3000, show_default=True, help="Of the square of the paper's scene, in metres."
)
@click.option("--frames", default=220, show_default=True)
def main(side: int, frames: int) -> None:
    scenario = {"frames": frames, "crop": [[6000, 6000 + side], [3000, 3000 + side]]}
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/scene.yaml", "w") as file:
            yaml.safe_dump({"scenario": scenario}, file)
        for name in ("points.h5", "points.csv"):
            seconds(folder, "simulate", "scene.yaml", "-o", name)
        rows = BlockReader(f"{folder}/points.h5").counts.sum()
        print(f"{rows:,} rows\n\n| Run | Seconds | Ratio |\n|---|---|---|")
        times = []
        for name, arguments in RUNS.items():
            times.append(seconds(folder, *arguments.split()))
            print(f"| {name} | {times[-1]:.1f} | {times[-1] / times[0]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
