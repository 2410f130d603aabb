"""The chart in the docs: one group of bars for each job."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

COLOURS = {"reactag": "#1f6feb", "bare libxml2": "#d0d7de"}


def draw(speeds: Mapping[str, Mapping[str, float]], path: Path) -> None:
    matplotlib.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "reactag", "font.size": 9}
    heights = [len(programs) for programs in speeds.values()]
    figure = Figure(figsize=(7.5, 0.2 * sum(heights) + 0.42 * len(heights) + 0.4), layout="constrained")
    panels = figure.subplots(len(speeds), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for panel, (title, programs) in zip(panels, speeds.items(), strict=True):
        bars = panel.barh(
            list(programs), list(programs.values()), color=[COLOURS.get(each, "#6e7781") for each in programs]
        )
        panel.bar_label(bars, fmt="%.0f", padding=3)
        panel.set_title(title, loc="left", fontsize=9, fontweight="bold")
        panel.invert_yaxis()
        panel.tick_params(length=0)
        panel.spines[:].set_visible(False)
    panels[-1].set_xlabel("MB of input a second, for the whole process")
    figure.savefig(path, metadata={"Date": None, "Creator": None})
