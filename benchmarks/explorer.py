"""From a change in the explorer to its finished pictures, beside a cold match and the same plots."""

import statistics
import time

from peers import cdc_table

import m5c
from m5c.display import html

CHANGES = {
    "psi": (10, 15, 18, 12, 20),
    "lambda_": (0.3, 0.5, 0.0, 0.4, 0.1),
    "theta": (60, 20, 120, 30, 80),
    "method": ("refined", "paper"),
}


def seconds(action, *arguments):
    start = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - start


def cold(frame, roles):
    result = m5c.match(frame, **roles)
    for plot in (m5c.plots.tree, m5c.plots.love, m5c.plots.matched_set):
        html.picture(plot, result, alt="")


def redraws():
    nhefs = m5c.datasets.load("nhefs")
    tables = {
        "NHEFS": (nhefs.frame, nhefs.arguments),
        "CDC, 500 treated": (cdc_table(500), {"treatment": "t", "outcome": "y"}),
    }
    for name, (frame, roles) in tables.items():
        m5c.explore(frame, **roles, method="refined")
        widget, baseline = m5c.explore(frame, **roles), statistics.median(seconds(cold, frame, roles) for _ in range(3))
        print(f"{name}: cold match and plots {baseline:.2f} s")
        for trait, values in CHANGES.items():
            times = [seconds(setattr, widget, trait, value) for value in values]
            typical = times[0] if trait == "method" else statistics.median(times)
            print(
                f"  {trait}: {typical:.2f} s ({typical / baseline:.2f} of cold), at worst {max(times):.2f} s",
                flush=True,
            )
