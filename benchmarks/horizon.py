"""Times finite horizons, with and without limits, and traces the memory that they take."""

import time
import tracemalloc

import numpy as np
from cases import random_model

import lpmdp

# States, periods and the limit. No policy that is best without a limit meets it.
CASES = [
    (24_000, 200, None),
    (24_000, 2_000, None),
    (24_000, 200, "use <= 80"),
    (24_000, 800, "use <= 320"),
    (24_000, 200, "use <= 0.4 in period 3"),
    (24_000, 200, "share(action == 1) <= 0"),
    (24_000, 200, "use <= 0.4 each period"),
]


def row(states: int, periods: int, limit: str | None) -> str:
    """Return the time of one solve, and how far it raises the peak memory that Python holds."""
    mdp = random_model(states, actions=4, successors=4)
    mdp = mdp.with_measure("use", np.random.default_rng(1).random(mdp.n_pairs))
    tracemalloc.start()
    started = time.perf_counter()
    solution = lpmdp.solve(mdp, limit or (), horizon=periods)
    seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (
        f"| {states:,} | {periods:,} | {f'`{limit}`' if limit else 'none'} | {seconds:.2f} s "
        f"| {peak / 1e6:.0f} MB | {peak / (states * periods):,.1f} "
        f"| {solution.certificate.gap:.0e} | {solution.method} |"
    )


def table(quick: bool = False) -> str:
    """Return the results as Markdown."""
    cases = [(states // 100, 5, limit) for states, _, limit in CASES[1:]] if quick else CASES
    if not quick:  # load what the solves need
        row(*cases[0])
        row(8_000, 25, "use <= 0.4 each period")
    return "\n".join(
        [
            "## Finite horizons",
            "",
            "Random models with 4 actions and 4 successors. The memory is the peak that "
            "`tracemalloc` sees, and the time includes that tracing.",
            "",
            "| States | Periods | Limit | Time | Memory | Bytes per state and period | Gap "
            "| Method |",
            "|--:|--:|---|--:|--:|--:|--:|---|",
            *(row(*case) for case in cases),
        ]
    )


if __name__ == "__main__":
    print(table())
