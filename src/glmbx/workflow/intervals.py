"""Means over a sweep's repeats, with Student's 95% intervals, and paired differences between trackers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from glmbx.workflow.usage import FINISHED

LEVEL = 0.95
REPEATS = ("dataset", "seed")
SMOOTHED = "_smoothed"
NO_MEASURES = ("objects", "status", "tracks")


def summary_of(runs: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """A row for each tracker and point, from a row a run. `keys` are the columns that tell the runs apart.

    A run that did not finish has no scores, and its time and memory are left out too.
    """
    repeats, places = [key for key in keys if key in REPEATS], [key for key in keys if key not in REPEATS]
    measures = [name for name in runs if name not in (*keys, *NO_MEASURES)]
    runs = runs.astype(dict.fromkeys(measures, float))
    is_finished = runs.get("status", pd.Series(FINISHED, runs.index)) == FINISHED
    values = runs[measures].where(is_finished)
    if "tracker" in keys:
        values = values.join(_differences(runs[keys], values).add_suffix("_difference"))
    rows = []
    for _, own in runs.groupby(places, sort=False, dropna=False) if places else [(None, runs)]:
        row = own.iloc[0][places].to_dict() | {"objects": own["objects"].mean()}
        row |= {"runs": len(own), "failed": int((~is_finished[own.index]).sum())}
        samples = values.loc[own.index]
        # The seeds of one data set are no independent samples of the data.
        if "dataset" in repeats and own["dataset"].nunique() > 1:
            samples = samples.groupby(own["dataset"]).mean()
        for name in (name for measure in measures for name in (measure, f"{measure}_difference")):
            if name in samples:
                row |= dict(zip((name, f"{name}_low", f"{name}_high"), _interval(samples[name]), strict=True))
        rows.append(row)
    return pd.DataFrame(rows)


def _differences(keys: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """From the first tracker's run on the same data. Unsmoothed tracks stand in for any smoothed ones."""
    smoothed = [
        name for name in values.columns if name.endswith(SMOOTHED) and name.removesuffix(SMOOTHED) in values
    ]
    final = values.fillna({name: values[name.removesuffix(SMOOTHED)] for name in smoothed})
    pairs = keys.groupby([key for key in keys if key != "tracker"], sort=False, dropna=False).ngroup()
    firsts = keys.index.to_series().groupby(pairs).transform("first")
    return final - final.loc[firsts].to_numpy()


def _interval(samples: pd.Series) -> tuple[float, float, float]:
    """The mean, and its bounds if there are several samples."""
    mean, count = samples.mean(), samples.count()
    reach = stdtrit(count - 1, (1 + LEVEL) / 2) * samples.sem() if count > 1 else np.nan
    return mean, mean - reach, mean + reach
