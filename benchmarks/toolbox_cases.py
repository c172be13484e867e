"""Compare the `toolbox` convention with values from the MATLAB function compute_ospa2.

The file is a JSON list of cases: `truth` and `tracks` (rows of frame, id, x, y), `last` (the window's end),
`window`, `c`, `p` and `value`.
"""

import json
from pathlib import Path

import click
import numpy as np

from glmbx.config.evaluation import Evaluation
from glmbx.core.frame import Frame
from glmbx.metrics.ospa.scores import score_frames


def as_frames(rows: list[list[float]]) -> list[Frame]:
    times = sorted({int(row[0]) for row in rows})
    tables = [np.array([row for row in rows if row[0] == time]) for time in times]
    return [
        Frame(int(table[0, 0]), table[:, 2:], {"track": table[:, 1].astype(np.int64)}) for table in tables
    ]


@click.command(help=__doc__)
@click.argument("cases", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--tolerance", default=1e-12, show_default=True)
def main(cases: Path, tolerance: float) -> None:
    errors = []
    for case in json.loads(cases.read_text()):
        evaluation = Evaluation(
            cutoff=case["c"], order=case["p"], window=case["window"], convention="toolbox"
        )
        streams = as_frames(case["truth"]), as_frames(case["tracks"])
        scores = score_frames(*streams, evaluation, first=case["last"], last=case["last"])
        errors.append(abs(scores["ospa2"].item() - case["value"]))
    click.echo(f"{len(errors)} cases; largest error {max(errors):.2g}")
    if max(errors) > tolerance:
        raise click.ClickException(f"the error is above {tolerance:g}")


if __name__ == "__main__":
    main()
