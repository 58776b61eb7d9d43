"""Bar charts of where the power goes: into a cell's diffraction orders, or through and past a finite array."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.report.figures import HEADROOM, SHARE_LABEL, case_titles, panels, use_whole_ticks
from metadesign.report.tables import POWER_HEADINGS
from metadesign.store.run import RunView

_SIDES = ("transmitted", "reflected")
_PAIRED_WIDTH = 0.4  # of a bar, in orders; an order's two bars leave a gap to the next pair
# What fits across a panel: in a row of orders, a text on every bar, or on the tall ones; and ticks such as "-1, 2".
_MOST_ALL_LABELLED = 4
_MOST_TALL_LABELLED = 9
_MOST_TICKS = 14
_TALL = 0.03  # of the tallest bar; the texts of lower ones would run into each other along the axis
_LEAST_SHARE = 5e-4  # a smaller one would be written as 0.000


class _Orders:
    """The diffraction orders of one case. Each array has a row for each order."""

    def __init__(self, run: RunView, case: int) -> None:
        self.numbers = run[f"orders/{case}/number"]  # m in two dimensions, and (m, n) in three
        self.efficiencies = run[f"orders/{case}/efficiency"]
        self.degrees = np.degrees(run[f"orders/{case}/angle"])
        self.sides = np.where(run[f"orders/{case}/reflected"], "reflected", "transmitted")

    def draw_bars(self, axes: Axes, side: str, chosen: Array, places: Array, width: float) -> BarContainer:
        """Of the orders with the `chosen` indices. The legend has the sum over all orders of their side."""
        total = self.efficiencies[self.sides == side].sum()
        colour = f"C{_SIDES.index(side)}"
        return axes.bar(places, self.efficiencies[chosen], width, color=colour, label=f"{side}: {total:.4g}")


def orders_figure(run: RunView) -> Figure:
    """For each case of a periodic scene, the diffraction efficiencies."""
    titles = case_titles(run)
    figure, all_axes = panels(len(titles), (6, 3.6))
    draw_orders = _draw_strongest_orders if run.config.dimensions == 3 else _draw_row_of_orders
    for case, (axes, title) in enumerate(zip(all_axes, titles, strict=True)):
        orders = _Orders(run, case)
        draw_orders(axes, orders)
        tallest = orders.efficiencies.max(initial=1e-9)  # the axis needs a length even if all is absorbed
        axes.set(xlabel="order", ylabel=SHARE_LABEL, title=title, ylim=(0, HEADROOM * tallest))
        axes.legend(fontsize=8, ncols=2, loc="upper left")
    return figure


def _draw_row_of_orders(axes: Axes, orders: _Orders) -> None:
    """In two dimensions: all orders at their numbers, with the two sides' bars in pairs."""
    count = np.ptp(orders.numbers) + 1
    texts = np.array(_efficiencies_and_angles(orders))
    if count > _MOST_ALL_LABELLED:
        texts[orders.efficiencies < _TALL * orders.efficiencies.max()] = ""
    for side, shift in zip(_SIDES, (-_PAIRED_WIDTH / 2, _PAIRED_WIDTH / 2), strict=True):
        chosen = np.flatnonzero(orders.sides == side)
        if not chosen.size:
            continue
        bars = orders.draw_bars(axes, side, chosen, orders.numbers[chosen] + shift, _PAIRED_WIDTH)
        if count <= _MOST_TALL_LABELLED:
            axes.bar_label(bars, texts[chosen], fontsize=7)
    axes.set_xlim(orders.numbers.min(initial=0) - 1, orders.numbers.max(initial=0) + 1)
    use_whole_ticks(axes)


def _efficiencies_and_angles(orders: _Orders) -> list[str]:
    pairs = zip(orders.efficiencies, orders.degrees, strict=True)
    return [f"{efficiency:.3g}\n{angle:z.0f}°" for efficiency, angle in pairs]


def _draw_strongest_orders(axes: Axes, orders: _Orders) -> None:
    """In three dimensions: the strongest orders side by side, each with its (m, n) as a tick."""
    strongest_first = np.argsort(-orders.efficiencies, kind="stable")
    shown = np.sort(strongest_first[:_MOST_TICKS])
    for side in _SIDES:
        places = np.flatnonzero(orders.sides[shown] == side)
        if places.size:
            bars = orders.draw_bars(axes, side, shown[places], places, width=0.6)
            axes.bar_label(bars, fmt="%.3g", fontsize=7)
    axes.set_xticks(range(len(shown)), [f"{m}, {n}" for m, n in orders.numbers[shown]], fontsize=8)
    axes.set_xlim(-1, len(shown))


def power_figure(run: RunView) -> Figure:
    """For each case of a finite array, its shares of the incident power, and the efficiency of each focus."""
    cases = run.summary["cases"]
    figure, all_axes = panels(len(cases), (6.5, 3), columns=2)
    for index, (axes, title) in enumerate(zip(all_axes, case_titles(run), strict=True)):
        foci = [focus for focus in run.summary.get("foci", []) if focus["case"] == index]
        _draw_shares(axes, _notable_shares(cases[index]), "C0")
        _draw_shares(axes, {f"in focus {focus['point']}": focus["efficiency"] for focus in foci}, "C3")
        left, right = axes.dataLim.intervalx
        right = max(right, 1)
        room = 0.15 * (right - left)  # for the numbers at the bars' ends
        axes.set(xlabel=SHARE_LABEL, title=title, xlim=(left - room if left < 0 else 0, right + room))
        axes.invert_yaxis()
    return figure


def _notable_shares(case: dict[str, Any]) -> dict[str, float | None]:
    """By their labels: the transmitted and reflected shares, and any other that is not about zero."""
    shares = {}
    for key, label in POWER_HEADINGS.items():
        share = case.get(key, 0.0)
        if key in _SIDES or share is None or abs(share) >= _LEAST_SHARE:
            shares[label] = share
    return shares


def _draw_shares(axes: Axes, shares: dict[str, float | None], colour: str) -> None:
    """A level bar for each. One that is not defined keeps its row, so that it is not taken for zero."""
    if not shares:
        return
    lengths = [share or 0 for share in shares.values()]
    texts = ["not defined" if share is None else f"{share:z.3f}" for share in shares.values()]
    axes.bar_label(axes.barh(list(shares), lengths, color=colour), texts, fontsize=8, padding=3)
