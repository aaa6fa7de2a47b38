"""Running each section of the benchmark, and printing it."""

import re

import numpy as np

import nrstats_accessors as nr
from tests.benchmarks import data, everyday, shapes, startup
from tests.benchmarks.calls import CALLS
from tests.benchmarks.experiments import EXPERIMENTS
from tests.benchmarks.filters import FILTERS
from tests.benchmarks.levels import LEVELS
from tests.benchmarks.tables import CLIFFS, CURVES, MAIN, OTHERS
from tests.benchmarks.timing import median_times
from tests.benchmarks.trends import TRENDS
from tests.benchmarks.views import VIEWS
from tests.methods import METHODS, example_frame

MOST_GROWTH = 16
MOST_EXTRA_MEMORY = {"table": 3, "grid": 0.5}


def line(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    line(*cells)
    line(*["---"] * len(cells))


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def times(ratio, missed=False):
    return f"{ratio:.{0 if ratio >= 20 else 1 if ratio >= 1 else 2}f}×" + " (miss)" * bool(missed)


def chosen(rows, arguments):
    return [(n, row) for n, row in enumerate(rows, 1) if not arguments.rows or n in arguments.rows]


def on_one_thread(call):
    def alone():
        with nr.set_options(threads=1):
            call()

    return alone


def race_all(rows, arguments):
    heading("", "Workload", "Peer", "Ours", "Peer's", "Ratio", "Target", "Second thread")
    ratios = {}
    for number, row in chosen(rows, arguments):
        race = row.prepare()
        race.check()
        calls = race.ours, race.peer, on_one_thread(race.ours), shapes.floor()
        ours, peer, alone, floor = median_times(*calls)
        peer *= race.peer_repeats
        ratios[number] = ratio = peer / ours
        target = f"{row.must:.3g}×" + (f", goal {row.goal:.3g}×" if row.goal else "")
        target = f"{duration(floor)} or {target}" if row.has_floor else target
        missed = ratio < row.must and not (row.has_floor and ours <= floor)
        cells = duration(ours), duration(peer), times(ratio, missed), target
        line(number, row.workload, row.peer, *cells, times(alone / ours))
    return ratios


def main(arguments):
    ratios = race_all(MAIN, arguments)
    if arguments.chart:
        draw(ratios, arguments.chart)


def draw(ratios, path):
    import matplotlib.pyplot as plt

    rows = [MAIN[number - 1] for number in ratios]
    labels = [f"{row.workload}  vs {row.peer}".replace("`", "") for row in rows]
    figure, axes = plt.subplots(figsize=(9, 6), layout="constrained")
    bars = axes.barh(labels, np.subtract(list(ratios.values()), 1), left=1, color="#3b76af")
    axes.bar_label(bars, list(map(times, ratios.values())), padding=3)
    axes.set(
        xscale="log", xlim=(1, 2.5 * max(ratios.values())), xlabel="Times faster than the peer"
    )
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=90)


def limit(arguments):
    heading("Row", "Ours", "Limit", "Its time", "Ours over it", "Goal")
    grid = data.grid().values
    limits = {1: data.normal(10**7).sum, 12: grid.copy, 13: grid.sum, 14: grid.sum}
    for number, row in chosen(MAIN, arguments):
        if number in limits:
            race = row.prepare()
            race.ours()
            ours, bare = median_times(race.ours, limits[number])
            name, goal = "one copy" if number == 12 else "one `np.sum`", "1.5×"
            line(number, duration(ours), name, duration(bare), times(ours / bare), goal)


def start(arguments):
    """Whole processes with an empty cache, as multiples of one that imports pandas and xarray."""
    heading("Process", "Time", "Ratio", "Target")

    def show(name, must, *process, **options):
        seconds, ratio = startup.over_baseline(*process, **options)
        line(
            name, duration(seconds), times(ratio, must and ratio > must), f"{must}×" if must else ""
        )

    if not arguments.methods:
        show("The import", 1.5, startup.IMPORT, rounds=9)
        show("`nr.precompile()`", 100, startup.PRECOMPILE, rounds=1)
    for rows, must, rounds in ((300, 2.5, 3), (10**6, None, 1)):
        frame, shape = example_frame(rows=rows), f"{rows} rows"
        for method in METHODS:
            if re.search(arguments.methods, str(method)) and re.search(arguments.shapes, shape):
                call = method.pickled(frame)
                show(f"`{method}`, {shape}", must, startup.FIRST_CALL, call, rounds=rounds)


def losers(arguments):
    """Every method that has a peer, in every shape: those that lose, worst first."""
    results = []
    for method, shape in everyday.pairings(arguments.methods, arguments.shapes):
        ours, peer, allowed = everyday.timed(method, shape)
        results.append((allowed / ours, str(method), method.peer.name, shape.name, ours, peer))
    heading("Method", "Peer", "Shape", "Ours", "Peer's", "Ratio")
    for margin, method, peer_name, shape, ours, peer in sorted(results):
        if margin < 1 or arguments.all:
            ratio = times(peer / ours, margin < 1)
            line(f"`{method}`", peer_name, shape, duration(ours), duration(peer), ratio)
    print(f"\n{sum(margin < 1 for margin, *_ in results)} of {len(results)} lose.")


def growth(arguments):
    """Every method on a table and on a grid: those that outgrow their data, worst first."""
    results = []
    for method, kind in everyday.growing(arguments.methods, arguments.shapes):
        ratio, extra = everyday.growth(method, kind)
        excess = max(ratio / MOST_GROWTH, extra / MOST_EXTRA_MEMORY[kind])
        results.append((excess, str(method), kind, ratio, extra))
    heading("Method", "On a", "Time for 10× the data", "Extra memory then, over the input")
    for excess, method, kind, ratio, extra in sorted(results, reverse=True):
        if excess > 1 or arguments.all:
            memory = times(extra, extra > MOST_EXTRA_MEMORY[kind])
            line(f"`{method}`", kind, times(ratio, ratio > MOST_GROWTH), memory)
    print(f"\n{sum(excess > 1 for excess, *_ in results)} of {len(results)} outgrow their data.")


SECTIONS = {
    "losers": losers,
    "main": main,
    "cliffs": lambda arguments: race_all(CLIFFS, arguments),
    "calls": lambda arguments: race_all(CALLS, arguments),
    "curves": lambda arguments: race_all(CURVES, arguments),
    "filters": lambda arguments: race_all(FILTERS, arguments),
    "trends": lambda arguments: race_all(TRENDS, arguments),
    "levels": lambda arguments: race_all(LEVELS, arguments),
    "experiments": lambda arguments: race_all(EXPERIMENTS, arguments),
    "views": lambda arguments: race_all(VIEWS, arguments),
    "others": lambda arguments: race_all(OTHERS, arguments),
    "limit": limit,
    "start-up": start,
    "growth": growth,
}
