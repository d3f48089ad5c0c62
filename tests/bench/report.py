"""Benchmark results as text, JSON and a plot."""
import functools
import json
import math
import statistics
from pathlib import Path
from typing import Any, Callable

from measure import Table


def cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.2f}"
    return str(value)


def as_text(table: Table) -> str:
    """Markdown, which also reads well in a terminal."""
    # Of a utilisation curve, one point; the JSON has them all.
    keys = [key for key in table.rows[0] if not key.startswith("MMU") or key == "MMU 100 ms"]
    grid = [keys] + [[cell(row[key]) for key in keys] for row in table.rows]
    widths = [max(map(len, column)) for column in zip(*grid)]
    grid.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in grid]
    return "\n".join([f"## {table.title}", "", *lines, "", *table.verdicts, ""])


def write_json(tables: dict[str, Table], path: Path) -> None:
    def plain(row: dict[str, Any]) -> dict[str, Any]:
        return {key: None if cell(value) == "-" else value for key, value in row.items()}

    path.write_text(json.dumps({name: {"title": table.title, "verdicts": table.verdicts,
                                       "rows": [plain(row) for row in table.rows]}
                                for name, table in tables.items()}, indent=1) + "\n")


def draw_ratios(axes: Any, table: Table) -> None:
    names = list(dict.fromkeys(row["workload"] for row in table.rows))
    modes = [mode for mode in dict.fromkeys(row["mode"] for row in table.rows) if mode != "stock"]
    width = 0.8 / len(modes)
    for index, mode in enumerate(modes):
        rows = [row for row in table.rows if row["mode"] == mode]
        axes.bar([x - 0.4 + (index + 0.5) * width for x in range(len(names))],
                 [row["ratio"] for row in rows], width, label=mode,
                 yerr=[[row["ratio"] - row["lowest"] for row in rows],
                       [row["highest"] - row["ratio"] for row in rows]])
    axes.set_xticks(range(len(names)), names)
    axes.set(title=table.title, ylabel="time / stock")


def draw_sweep(axes: Any, table: Table) -> None:
    for name in dict.fromkeys(row["workload"] for row in table.rows):
        rows = [row for row in table.rows if row["workload"] == name]
        axes.plot([row["limit MiB"] for row in rows], [row["ratio"] for row in rows], "o-",
                  label=name)
    axes.set(title=table.title, xlabel="limit, MiB", ylabel="time / best fixed setting",
             xscale="log", ylim=(0, None))


def relative_mean(table: Table, mode: str, factor: float, key: str) -> float:
    """The geometric mean over workloads, each against its least value in any run."""
    def least(name: str) -> float:
        return float(min(row[key] for row in table.rows if row["workload"] == name and row[key] > 0))

    return math.exp(statistics.fmean(
        math.log(max(row[key] / least(row["workload"]), 1)) for row in table.rows
        if (row["mode"], row["times minimum"]) == (mode, factor)))


def draw_by_heap(axes: Any, table: Table, key: str) -> None:
    factors = sorted({row["times minimum"] for row in table.rows})
    for mode in dict.fromkeys(row["mode"] for row in table.rows):
        axes.plot(factors, [relative_mean(table, mode, factor, key) for factor in factors], "o-",
                  label=mode)
    axes.set(title=table.title, xlabel="heap / Appel's minimum", ylabel=f"{key} / the least", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:g}"[0] in "235" else "")


def draw_utilisation(axes: Any, table: Table) -> None:
    keys = [key for key in table.rows[0] if key.startswith("MMU")]
    for mode in dict.fromkeys(row["mode"] for row in table.rows):
        rows = [row for row in table.rows if (row["mode"], row["times minimum"]) == (mode, 2)]
        axes.plot([int(key.split()[1]) for key in keys],
                  [statistics.fmean(row[key] for row in rows) for key in keys], "o-", label=mode)
    axes.set(title="At twice the minimum heap, the mean of the workloads", xlabel="window, ms",
             ylabel="minimum mutator utilisation", xscale="log", ylim=(0, 1))


Painter = Callable[[Any, Table], None]
BY_HEAP: list[Painter] = [functools.partial(draw_by_heap, key=key)
                          for key in ("seconds", "copied MiB", "longest ms")]
PAINTERS: dict[str, list[Painter]] = {
    "headline": [draw_ratios], "ample": [draw_ratios], "sweep": [draw_sweep], "collectors": [draw_ratios],
    "heap-sweep": [*BY_HEAP, draw_utilisation], "tight-heaps": BY_HEAP[:1], "replacement": [draw_ratios],
    "default": [draw_ratios],
}


def write_plot(tables: dict[str, Table], path: Path) -> bool:
    """False if none of the tables has a plot."""
    drawn = [(paint, table) for name, table in tables.items() for paint in PAINTERS.get(name, ())]
    if not drawn:
        return False
    from matplotlib.figure import Figure
    figure = Figure(figsize=(10, 4 * len(drawn)), layout="constrained")
    for (paint, table), (axes,) in zip(drawn, figure.subplots(len(drawn), squeeze=False)):
        paint(axes, table)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(path)
    return True
