"""Figures of many trials of one experiment, as papers on tracking print them."""

from pathlib import Path

import pandas as pd

from glmbx.core.frame import AXES
from glmbx.figures.canvas import TRUTH_COLOUR, add_grid, drawing, plain_number, say_empty, with_unit
from glmbx.figures.tracks import DETECTION_COLOUR, all_rows
from glmbx.metrics.means import power_mean

ERRORS = {"ospa": "Mean OSPA", "ospa2": "Mean OSPA(2)", "gospa": "Mean GOSPA"}
STREAMS = {"": ("Filtered", "C0", "-"), "_smoothed": ("Smoothed", "C1", "--")}


def plot_mean_cardinality(scores: pd.DataFrame, stem: str | Path) -> None:
    """From the columns seed, frame, estimated_count and, if there is truth, true_count."""
    frames = scores.groupby("frame")
    mean, sd = frames["estimated_count"].mean(), frames["estimated_count"].std().fillna(0)
    numbers = pd.DataFrame({"estimated_count": mean, "estimated_count_sd": sd})
    numbers = numbers.assign(true_count=frames["true_count"].mean()) if "true_count" in scores else numbers
    with drawing(stem, 7, 3.6, numbers.reset_index()) as figure:
        axes = figure.subplots()
        if "true_count" in scores:
            axes.plot(numbers["true_count"], color=TRUTH_COLOUR, drawstyle="steps-mid", label="True")
        axes.plot(mean, ".", color="C0", markersize=4, label="Estimated: mean")
        axes.fill_between(
            mean.index,
            mean - sd,
            mean + sd,
            step="mid",
            color="C0",
            alpha=0.25,
            linewidth=0,
            label="± 1 sd",
        )
        axes.set(xlabel="Frame", ylabel="Objects", ylim=(0, None), xmargin=0)
        axes.set_title(_trials(scores), loc="left")
        add_grid(axes)
        axes.yaxis.set_major_formatter(plain_number)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)


def plot_mean_error(scores: pd.DataFrame, stem: str | Path, *, order: float = 1, unit: str = "") -> None:
    """A panel for each of `ERRORS` that the table has, with its column NAME_smoothed if it has that.

    GOSPA is averaged in the power of its `order`.
    """
    metrics = [metric for metric in ERRORS if metric in scores]
    powers = {metric + suffix: order if metric == "gospa" else 1 for metric in metrics for suffix in STREAMS}
    frames = scores.groupby("frame")
    numbers = pd.DataFrame(
        {name: frames[name].agg(power_mean, power) for name, power in powers.items() if name in scores},
        index=frames.size().index,
    )
    with drawing(stem, 7, 1 + 2.1 * max(len(metrics), 1), numbers.reset_index()) as figure:
        if not metrics:
            say_empty(figure.subplots(), "No truth to score against")
            return
        panels = figure.subplots(len(metrics), sharex=True, squeeze=False)[:, 0]
        for axes, metric in zip(panels, metrics, strict=True):
            power = powers[metric]
            for suffix, (name, colour, dashes) in STREAMS.items():
                if metric + suffix in scores:
                    label = f"{name}: {power_mean(scores[metric + suffix], power):.3g} in all"
                    axes.plot(numbers[metric + suffix], dashes, color=colour, label=label)
            axes.set(
                ylabel=with_unit("RMS GOSPA" if power == 2 else ERRORS[metric], unit),
                ylim=(0, None),
                xmargin=0,
            )
            add_grid(axes)
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
        panels[0].set_title(_trials(scores), loc="left")
        panels[-1].set_xlabel("Frame")


def plot_coordinates(
    tracks: pd.DataFrame, detections: pd.DataFrame, truth: pd.DataFrame, stem: str | Path, *, unit: str = ""
) -> None:
    """Each axis against time, for one trial. Tracks and truth have the columns frame, track and the axes."""
    names = [name for name in AXES if name in tracks]
    with drawing(stem, 7, 1 + 2.8 * len(names), all_rows(tracks, detections, truth)) as figure:
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            axes.scatter(
                detections["frame"],
                detections[name],
                3,
                DETECTION_COLOUR,
                alpha=0.6,
                linewidths=0,
                label="Detections",
            )
            for number, (_, path) in enumerate(truth.groupby("track")):
                axes.plot(
                    path["frame"],
                    path[name],
                    color=TRUTH_COLOUR,
                    linewidth=0.8,
                    label=None if number else "Truth",
                )
            for number, (_, path) in enumerate(tracks.groupby("track")):
                colour = f"C{number}"
                axes.plot(
                    path["frame"],
                    path[name],
                    ".",
                    color=colour,
                    markersize=3.5,
                    label=None if number else "Tracks",
                )
            axes.set(ylabel=with_unit(name, unit), xmargin=0.01)
        panels[-1].set_xlabel("Frame")
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, markerscale=2
        )


def _trials(scores: pd.DataFrame) -> str:
    count = scores["seed"].nunique()
    return f"{count} trial" + "s" * (count != 1)
