"""`auto` against `exact` from 1 to a million channels, and each method's error against its cost."""

import os
import sys
import warnings

import numpy as np
from scipy.special import ndtri

import simcore
from benchmarks.common import MORRIS_LECAR, heading, row

COUNTS = (1, 10, 100, 300, 1000, 3000, 30_000, 10**6)
MOST_EXACT = 3000  # channels; beyond, the reference is langevin at a fine dt
SQUID = {"model": "hodgkin_huxley", "duration": 1050, "burn_in": 50, "record": {"spikes": False}}
DRIVEN = SQUID | {"stimulus": {"kind": "constant", "amplitude": 10}}
OSCILLATOR = MORRIS_LECAR | {"duration": 10_200, "burn_in": 200}
NODE = {"model": "ranvier", "duration": 0.5}


def run(settings):
    with warnings.catch_warnings(action="ignore"):
        result = simcore.simulate(**settings)
    assert not result.trials["failed"].any() or settings["method"] != "auto"
    return result


def counted(settings, n):
    squid = settings["model"] == "hodgkin_huxley"
    return settings | {"channels": {"na": n, "k": max(1, n * 3 // 10)} if squid else n}


def rate(settings):
    """Each statistic with its standard error, and the result that they are from."""
    result = run(settings)
    return {"rate": (result.measures["firing_rate"], result.measures["firing_rate_se"])}, result


def curve(settings):
    """The probit through two amplitudes, about a sigma to either side of the threshold."""
    spread = min(0.25 * (1000 / settings["channels"]) ** 0.5, 2.5)
    middle = 5.688 + 20 / max(settings["channels"], 20)
    pulses = [{"kind": "pulse", "width": 0.1, "amplitude": middle + x} for x in (-spread, spread)]
    results = [run(settings | {"stimulus": pulse}) for pulse in pulses]
    shares = np.array([result.measures["firing_efficiency"] for result in results])
    z = ndtri(shares)
    errors = (
        np.sqrt(shares * (1 - shares) / settings["trials"]) * np.sqrt(2 * np.pi) * np.exp(z * z / 2)
    )
    sigma = 2 * spread / (z[1] - z[0])
    threshold = middle - z.mean() * sigma, sigma * np.hypot(*(errors * z[::-1])) / (z[1] - z[0])
    return {
        "threshold": threshold,
        "sigma": (sigma, sigma * np.hypot(*errors) / (z[1] - z[0])),
    }, results[0]


# The statistics, the protocol, the trials of auto, those of exact at 1000 channels, and a fine dt.
CASES = {
    "squid axon at rest": (rate, SQUID, 1024, 256, 0.005),
    "squid axon at 10 uA/cm2": (rate, DRIVEN, 128, 32, 0.005),
    "Morris-Lecar": (rate, OSCILLATOR, 128, 128, 0.05),
    "node of Ranvier": (curve, NODE, 40_000, 20_000, 0.0005),
}


def accuracy():
    heading("cell", "channels", "chosen", "dt", "off by (%)", "CPU time over that of exact")
    wrong = False
    for name, (statistics, protocol, trials, exact_trials, fine) in CASES.items():
        for n in COUNTS:
            settings = counted(protocol, n)
            found, ours = statistics(settings | {"method": "auto", "trials": trials})
            if ours.measures["chosen_method"] == "exact":
                row(name, f"{n:,}", "exact", "", "", 1.0)
                continue
            affordable = max(min(exact_trials * 1000 // n, trials), 8)
            exact = settings | {"method": "exact", "trials": affordable}
            finely = {
                "method": "langevin",
                "integrator": "staggered",
                "dt": fine,
                "trials": exact_trials,
            }
            expected, theirs = statistics(exact if n <= MOST_EXACT else settings | finely)
            if n > MOST_EXACT:
                theirs = statistics(exact)[1] if n <= 30_000 else None
            gaps = []
            for key, (value, error) in found.items():
                truth, both = expected[key][0], np.hypot(error, expected[key][1])
                wrong |= abs(value - truth) > max(0.02 * truth, 4 * both)
                gaps.append(
                    f"{key} {100 * (value / truth - 1):+.1f} +- {100 * both / truth:.1f}"
                    if truth
                    else f"{key} {value:.2g} for 0"
                )
            cost = ours.cpu_seconds / trials / (theirs.cpu_seconds / affordable) if theirs else ""
            row(
                name,
                f"{n:,}",
                ours.measures["chosen_method"],
                ours.measures["chosen_dt"],
                ", ".join(gaps),
                cost,
            )
    return not wrong


STEPS = (0.005, 0.0125, 0.025, 0.05, 0.1, 0.2)
CURVES = {
    **{
        name: ({"method": name}, STEPS[:4])
        for name in ("markov", "binomial", "langevin", "langevin_matrix")
    },
    **{
        name: ({"method": name}, STEPS[:4])
        for name in ("langevin_steady", "langevin_ou", "shielded", "deterministic")
    },
    "markov, staggered": ({"method": "markov", "integrator": "staggered"}, STEPS[3:]),
    "langevin, staggered": ({"method": "langevin", "integrator": "staggered"}, STEPS[2:]),
    "leap": ({"method": "leap"}, STEPS[2:]),
    **{
        name: ({"method": name}, [None])
        for name in ("auto", "exact", "rtc", "gillespie", "piecewise_constant")
    },
}


def figure(path, seconds=1.5):
    """The node's sigma and the axon's rate. Each run gets about so many seconds of CPU."""
    from matplotlib.figure import Figure

    def measured(statistics, settings, key, seconds):
        pilot = statistics(settings | {"trials": (few := 16 if statistics is rate else 400)})[1]
        trials = few * max(1, round(seconds / pilot.cpu_seconds))
        found, result = statistics(settings | {"trials": trials})
        return *found[key], 1000 * result.cpu_seconds / trials

    panels = [
        (
            "Squid axon, 1000 + 300 channels: firing rate",
            rate,
            counted(SQUID | {"duration": 550}, 1000),
            "rate",
            1,
        ),
        ("Node of Ranvier, 1000 channels: sigma", curve, counted(NODE, 1000), "sigma", 0.1),
    ]
    picture = Figure(figsize=(10, 4.2), layout="constrained", dpi=110)
    for ax, (title, statistics, settings, key, scale) in zip(
        picture.subplots(1, 2, sharey=True), panels, strict=True
    ):
        truth, error, _ = measured(
            statistics,
            settings | {"method": "exact"},
            key,
            20 * seconds * (1 if statistics is rate else 0.5),
        )
        for i, (label, (method, steps)) in enumerate(CURVES.items()):
            runs = (settings | method | {"dt": dt and dt * scale} for dt in steps)
            with np.errstate(all="ignore"):
                value, own, cost = np.array(
                    [
                        measured(statistics, x, key, seconds * (1 if statistics is rate else 0.5))
                        for x in runs
                    ]
                ).T
            off, reach = 100 * np.abs(value / truth - 1), 100 * np.hypot(own, error) / truth
            style = (
                {"color": "k", "marker": "*", "ms": 14}
                if label == "auto"
                else {"color": f"C{i % 10}", "marker": "os"[i // 10], "ms": 4}
            )
            ax.errorbar(cost, off, reach, label=label, lw=1, elinewidth=0.5, **style)
        ax.axhline(1, color="0.6", lw=0.8, ls=":")
        ax.set(title=title, xscale="log", xlabel="CPU time of a trial (ms)")
        ax.set_yscale("symlog", linthresh=2)
        ax.set_yticks(ticks := [0, 1, 2, 5, 10, 20, 50, 100], map(str, ticks))
        ax.set_ylim(0, 120)
    picture.axes[0].set_ylabel("distance from exact (%), with its standard error")
    picture.legend(
        *picture.axes[0].get_legend_handles_labels(),
        loc="outside right center",
        frameon=False,
        fontsize=8,
    )
    picture.savefig(path)


def main():
    sound = accuracy()
    os.makedirs("results", exist_ok=True)
    figure("results/methods.png")
    if not sound:
        sys.exit("auto is off by over 2% and 4 standard errors")
