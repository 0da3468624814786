"""Tables and the chart."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

Row = list[str | float]


def number(value: float) -> str:
    """To three digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|---{'|--:' * (len(header) - 1)}|")
    for row in rows:
        cells = (cell if isinstance(cell, str) else number(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def chart(path: Path, cases: Sequence[tuple[str, float, float, float]]) -> None:
    """Each case is a name, and seconds per box for a batch, a statement and the fastest peer."""
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    names, *series = zip(*cases, strict=True)
    axes.hlines(names, series[0], series[2], color="#cccccc", zorder=1)
    styles = [
        ("box_shannon, in a batch", "#0072b2", "o"),
        ("a whole statement per box", "#56b4e9", "D"),
        ("fastest peer", "#d55e00", "s"),
    ]
    for times, (label, color, marker) in zip(series, styles, strict=True):
        axes.scatter(times, names, label=label, color=color, marker=marker, zorder=2)
    for name, batch, _, peer in cases:
        ratio = f"{number(peer / batch)}×"
        axes.annotate(ratio, (batch, name), (-7, -3), textcoords="offset points", ha="right")
    axes.set(xscale="log", xlabel="Time per box", xlim=(min(series[0]) / 6, max(series[2]) * 2))
    axes.set_xticks([1e-6, 1e-5, 1e-4, 1e-3, 1e-2], ["1 µs", "10 µs", "100 µs", "1 ms", "10 ms"])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, metadata={"Date": None})
