"""Benchmark results as text, JSON and a plot."""
import json
import math
from pathlib import Path
from typing import Any

from measure import Table


def cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.2f}"
    return str(value)


def as_text(table: Table) -> str:
    """Markdown, which also reads well in a terminal."""
    grid = [list(table.rows[0])] + [[cell(value) for value in row.values()] for row in table.rows]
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


def write_plot(tables: dict[str, Table], path: Path) -> bool:
    """False if none of the tables has a plot."""
    painters = {"headline": draw_ratios, "ample": draw_ratios, "sweep": draw_sweep}
    drawn = [name for name in tables if name in painters]
    if not drawn:
        return False
    from matplotlib.figure import Figure
    figure = Figure(figsize=(10, 4 * len(drawn)), layout="constrained")
    for name, (axes,) in zip(drawn, figure.subplots(len(drawn), squeeze=False)):
        painters[name](axes, tables[name])
        axes.axhline(1, color="black", linewidth=0.8)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(path)
    return True
