"""What `shielded_rtc` loses and saves, and what `density` saves over trials."""

import time
import warnings

import numpy as np

import simcore
from benchmarks.common import heading, row, timed

METHODS = ("exact", "rtc", "shielded_rtc")


def sodium_scheme():
    """26 states and 72 transitions, the size of that of Milescu et al. (2010). The rates are ours.

    In each of two modes, five closed states lead to an open one. Each of these six has an
    inactivated one beside it, and a thirteenth is blocked.
    """
    states, moves = {}, []
    for mode, slowing in (("a", 1), ("b", 0.2)):
        upper, lower = (
            [f"{mode}c{i}" for i in range(5)] + [f"{mode}o"],
            [f"{mode}i{i}" for i in range(6)],
        )
        states |= {x: float(x == upper[-1]) for x in [*upper, *lower, f"{mode}b"]}
        for i in range(4):
            moves += [(upper[i], upper[i + 1], f"{4 - i} * up", f"{i + 1} * down")]
            moves += [(lower[i], lower[i + 1], f"{2 * (4 - i)} * up", f"{(i + 1) / 2} * down")]
        moves += [(upper[4], upper[5], 30, 8), (lower[4], lower[5], 30, 8)]
        for i, (x, y) in enumerate(zip(upper, lower, strict=True)):
            moves += [(x, y, 0.05 * 2 ** min(i, 4) * slowing, 0.5 / 2 ** min(i, 4) * slowing)]
        moves += [(upper[5], f"{mode}b", 0.3, "0.2 * exp(-v / 40)")]
    moves += [("ac0", "bc0", 0.01, 0.04), ("ac4", "bc4", 0.01, 0.04)]
    transitions = [
        {"from": source, "to": target, "rate": rate}
        for a, b, forth, back in moves
        for source, target, rate in ((a, b, forth), (b, a, back))
    ]
    channel = {"count": 300, "conductance": 1, "reversal": 50, "states": states}
    definitions = {"up": "20 * exp(v / 25)", "down": "0.5 * exp(-v / 25)"}
    return {"definitions": definitions, "channels": {"na": channel | {"transitions": transitions}}}


def axon():
    heading("squid axon", "method", "rate (Hz)", "off exact (%)", "ms of CPU a simulated second")
    for na, current, trials in ((300, 0, 256), (3000, 0, 128), (3000, 10, 32)):
        settings = {"model": "hodgkin_huxley", "channels": {"na": na, "k": na * 3 // 10}}
        settings |= {"duration": 550, "burn_in": 50}
        settings["stimulus"] = {"kind": "constant", "amplitude": current}
        for method in METHODS:
            count = 8 if method == "rtc" else trials  # its law is exact's; only its cost is new
            seconds, result = timed(settings | {"method": method, "trials": count})
            rate, error = (result.measures[f"firing_rate{x}"] for x in ("", "_se"))
            if method == "exact":
                true, true_error = rate, error
            off = (
                f"{100 * (rate / true - 1):+.1f} +- {100 * np.hypot(error, true_error) / true:.1f}"
            )
            shown = (f"{rate:.1f} +- {error:.1f}", off * (method != "exact"))
            cells = ("", "") if method == "rtc" else shown
            row(f"{na} Na, {current} uA/cm2", method, *cells, seconds / count / 0.55 * 1e3)


def scheme():
    heading(
        "26 states, clamped", "method", "mean", "variance", "over the true", "ms of CPU a trial"
    )
    for count in (30, 3000):
        settings = {"model": sodium_scheme(), "channels": count, "duration": 5}
        settings |= {"clamp": {"holding": -90, "voltage": -30}, "record": {"every": 0.25}}
        true = simcore.simulate(**settings, method="density").tables["moments"]
        peak = true["open.na.mean"].argmax()
        for method in METHODS:
            trials = 64 if method == "rtc" and count > 30 else 2000
            seconds, result = timed(settings | {"method": method, "trials": trials})
            found = result.tables["moments"]
            ratios = [
                found[x][1:].sum() / true[x][1:].sum() for x in ("open.na.mean", "open.na.variance")
            ]
            cells = (
                found["open.na.mean"][peak],
                found["open.na.variance"][peak],
                "{:.3f}, {:.3f}".format(*ratios),
            )
            row(f"{count} channels", method, *map(_plain, cells), seconds / trials * 1e3)


def _plain(x):
    return x if isinstance(x, str) else float(x)


def population():
    heading("a step in Poisson input, 150 ms", "density (s)", "100,000 exact trials (s)", "ratio")
    for model, rate, jump in (("lif", 2, 0.5), ("lif", 10, 0.1), ("lif_refractory", 2, 0.5)):
        part = {"kind": "poisson", "rate": rate, "jump": jump}
        settings = {"model": model, "stimulus": [part, part | {"start": 50}], "duration": 150}
        times = []
        for _ in range(2):
            before = time.process_time()
            simcore.simulate(**settings, method="density", density={"jumps": "finite"})
            times.append(time.process_time() - before)
        trials = 100_000 if model == "lif" else 2000
        sampled = timed(settings | {"method": "exact", "trials": trials})[0] * 100_000 / trials
        row(f"{model}, {jump} mV", min(times), sampled, sampled / min(times))


def main():
    warnings.simplefilter("ignore", simcore.SimulationWarning)  # these protocols earn some
    axon()
    scheme()
    population()
