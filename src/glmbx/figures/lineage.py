"""The lineage tree: time runs to the right, and each track is a line that forks where its object divides."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from glmbx.core.lineage import founders
from glmbx.figures.canvas import colours_of, label_times
from glmbx.io.time.calendar import Calendar

MOST_LEAVES = 400


def draw_tree(axes: Axes, spans: pd.DataFrame, calendar: Calendar | None) -> None:
    """Of the largest lineages, as far as they fit. `spans` is as `track_spans` gives it."""
    founder = spans.index[founders(spans)]
    leaves = pd.Series(~spans.index.isin(spans["parent"])).groupby(founder.to_numpy()).sum()
    divided = founder.value_counts().loc[lambda tracks: tracks > 1].index
    leaves = leaves[divided].sort_index().sort_values(ascending=False, kind="stable")
    shown = leaves.index[: max(int((leaves.cumsum() <= MOST_LEAVES).sum()), 1)]
    spans = spans.assign(founder=founder)[founder.isin(shown)]
    height = _heights(spans, shown.tolist())
    mothers = spans.reindex(spans["parent"]).set_axis(spans.index)
    fork, above = mothers["last"].fillna(spans["first"]), spans["parent"].map(height).fillna(height)
    corners = [(fork, above), (fork, height), (spans["last"], height)]
    lines = np.stack([np.column_stack([x, y.reindex(spans.index)]) for x, y in corners], axis=1)
    width = 1.2 if height.max() < MOST_LEAVES / 4 else 0.6
    axes.add_collection(
        LineCollection(list(lines), colors=colours_of(spans["founder"].to_numpy()), linewidths=width)
    )
    axes.autoscale_view()
    title = f"{len(shown):,} lineage{'s' * (len(shown) > 1)}"
    axes.set(
        title=title if len(shown) == len(leaves) else f"The largest {title} of {len(leaves):,}", yticks=[]
    )
    axes.invert_yaxis()
    axes.spines["left"].set_visible(False)
    label_times(axes, calendar)


def _heights(spans: pd.DataFrame, roots: list[int]) -> pd.Series:
    """Leaves take the lines in turn, and a mother lies midway between her daughters."""
    daughters: dict[int, list[int]] = {}
    for track, mother in zip(spans.index, spans["parent"], strict=True):
        daughters.setdefault(mother, []).append(track)
    heights: dict[int, float] = {}
    order, line = [], 0
    for root in roots:
        pending = [root]
        while pending:
            order.append(track := pending.pop())
            pending += daughters.get(track, [])
            if track not in daughters:
                heights[track], line = line, line + 1
        line += 1
    for track in reversed(order):
        if track in daughters:
            heights[track] = float(np.mean([heights[daughter] for daughter in daughters[track]]))
    return pd.Series(heights, dtype=float)
