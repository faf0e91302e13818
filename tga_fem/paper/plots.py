"""The equivalence figure, and the four tables as pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from tga_fem.paper.experiments import Count, Equivalence
from tga_fem.paper.published import SIZES
from tga_fem.viz import style

_HOLLOW: dict[str, Any] = {"linestyle": "none", "marker": "o", "markerfacecolor": "none"}
_PUBLISHED = {**_HOLLOW, "color": style.INK, "markersize": 8, "markeredgewidth": 0.8}
_DIFFERS = {**_PUBLISHED, "marker": "x", "markersize": 6, "markeredgewidth": 1.3}


def plot_equivalence(pairs: Sequence[Equivalence], path: Path) -> None:
    """Draw each method's residuals in both forms, and the distance between their iterates."""
    title = "AA and NGMRES are two-grid methods (Poisson, n = 256, B = I/8)"
    with style.figure(path, (10.5, 4), title) as fig:
        residuals, gaps = fig.subplots(1, 2)
        for pair in pairs:
            colour = style.colour(pair.method)
            residuals.semilogy(pair.standard, color=colour, label=f"{pair.method}, least squares")
            residuals.semilogy(
                pair.two_grid, color=colour, label=pair.two_grid_name, markevery=0.06, **_HOLLOW
            )
            steps = range(1, len(pair.gaps))
            gaps.semilogy(steps, pair.gaps[1:].clip(1e-17), color=colour, label=pair.method, lw=1.2)
        residuals.set(title="Residual", xlabel="iteration k", ylabel=r"$\|b - Ax^k\|_2$")
        gaps.set(title="Distance between the two forms' iterates", xlabel="iteration k")
        gaps.set(ylabel=r"$\|x^k_\mathrm{TGA} - x^k\|_2\ /\ \|x^k\|_2$")
        gaps.set_ylim(1e-17, 1e3 * gaps.get_ylim()[1])  # room for the legend
        residuals.legend()
        gaps.legend()


def plot_counts(counts: Sequence[Count], path: Path, *, work: bool = False) -> None:
    """Draw iterations beside the published counts or, with `work`, products with A."""
    cases = list(dict.fromkeys(count.cell.case for count in counts))
    methods = list(dict.fromkeys(count.cell.method for count in counts))
    quantity = "products with A" if work else "iterations"
    starts = len(counts[0].iterations)
    title = f"The paper's tables in {quantity}: median and range over {starts} random starts"
    with style.figure(path, (13.5, 7), title) as fig:
        table = fig.subplots(len(SIZES), len(cases), sharex=True, squeeze=False)
        for axes, n in zip(table, SIZES, strict=True):
            axes[0].set_ylabel(f"{quantity}, n = {n}")
            for ax, case in zip(axes, cases, strict=True):
                panel = [c for c in counts if (c.cell.case, c.cell.n) == (case, n)]
                _draw_panel(ax, panel, methods, work)
        for top, bottom, case in zip(table[0], table[-1], cases, strict=True):
            top.set_title(case.title)
            bottom.set_xlabel("window m")
        key = [Line2D([], [], color=style.colour(m), marker="o", ms=4, label=m) for m in methods]
        if not work:
            key.append(Line2D([], [], label="published", **_PUBLISHED))
            key.append(Line2D([], [], label="published, not reproduced", **_DIFFERS))
        fig.legend(handles=key, loc="outside lower center", ncols=len(key))


def _draw_panel(ax: Axes, counts: list[Count], methods: list[str], work: bool) -> None:
    windows = sorted({count.cell.m for count in counts})
    for count in counts:
        cell, colour = count.cell, style.colour(count.cell.method)
        x = windows.index(cell.m) + 0.8 * ((methods.index(cell.method) + 0.5) / len(methods) - 0.5)
        values = count.matvecs if work else count.iterations
        ax.plot([x, x], [min(values), max(values)], color=colour)
        ax.plot(x, count.median_matvecs if work else count.median, "o", color=colour, ms=4)
        if not work:
            ax.plot(x, cell.published, **(_PUBLISHED if count.agrees else _DIFFERS))
    for shaded in range(1, len(windows), 2):
        ax.axvspan(shaded - 0.5, shaded + 0.5, color="#f3f5f7", zorder=0)
    ax.set(yscale="log", xlim=(-0.5, len(windows) - 0.5))
    ax.set_xticks(range(len(windows)), map(str, windows))
    ax.grid(False, axis="x")
    low, high = ax.get_ylim()
    ticks = (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 4, 5, 7)
    ax.yaxis.set_major_locator(LogLocator(subs=ticks))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
