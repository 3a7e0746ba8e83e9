"""Cells and protocols drawn at random, from the things that users write."""

import numpy as np

DURATION = 30


class Draw:
    """Every cell has a channel type `x`. `noisy` lets it carry a current, and allows Poisson input.

    A cell that is not noisy may have a second type, `m`, which is to be run without noise.
    """

    def __init__(self, seed, *, noisy):
        self.rng = np.random.default_rng([seed, noisy])
        self.clamped = not noisy and self.chance(0.15)
        self.model = {"parameters": {}, "variables": {}, "currents": {}, "channels": {}}
        self.model |= {"definitions": {}, "inputs": {}}
        self.noisy = noisy
        self.model["capacitance"] = self.between(0.7, 2)
        self.model["currents"]["leak"] = f"{self.between(0.05, 0.3)} * (v + 65)"
        self.settings = {"model": self.model, "duration": DURATION}
        self.settings["burn_in"] = self.pick(0, 0, 3.5)
        self.agonist = not self.clamped and self.chance(0.2)
        self.model["channels"]["x"] = self.channel(self.between(0.05, 0.4) if noisy else 0)
        if self.agonist:
            self.model["currents"]["synapse"] = f"{self.between(0.05, 0.3)} * stimulus * v"
        if not noisy and self.chance(0.4):
            self.model["channels"]["m"] = self.channel(self.between(0.05, 0.4))
        if self.chance(0.5):
            self.model["currents"]["timed"] = f"{self.timed()} * (v - {self.pick(0, -90)})"
        if self.chance(0.5):
            self.model["currents"]["switched"] = self.switched()
        if self.chance(0.7):
            self.spike()
        self.protocol(noisy)
        self.measures()

    def chance(self, p):
        return self.rng.random() < p

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def late(self):
        return self.between(0.5 * DURATION, 0.9 * DURATION)

    def sigmoid(self):
        slope = self.pick(-1, 1, 1) * self.between(4, 15)
        return f"1 / (1 + exp(-(v + {self.between(40, 65)}) / {slope}))"

    def timed(self):
        """A short input late in the trial, whose integral is of order 1."""
        if (clock := self.pick("t", "t", "clock")) == "clock":
            self.model["variables"]["clock"] = {"initial": 0, "rate": 1}
        start, width = self.late(), self.pick(0.06, 0.1, 0.3, 1)
        x, end = f"({clock} - {start}) / {width}", round(start + width, 2)
        shape = self.pick(
            f"where({clock} > {start} and {clock} < {end}, 1, 0)",
            f"where({clock} <= {start} or {clock} >= {end}, 0, 1)",
            f"exp(-({x})^2)",
            f"max(0, 1 - abs({x}))",
            f"(1 - min(1, ({x})^2))",
            f"max(0, {x}) * exp(-max(0, {x}))",
            f"(1 + tanh(4 * {x})) * (1 - tanh(4 * {x} - 4)) / 4",
            f"1 / (1 + ({x})^8)",
        )
        return f"{self.between(0.2, 0.8) / width:.3f} * {shape}"

    def pool(self):
        """A Hill function of a concentration that starts at zero or near it, in any unit."""
        if "ca" not in self.model["variables"]:
            unit = self.model["parameters"]["unit"] = self.pick(1, 1e-3, 1e-6)
            self.model["parameters"]["hill"] = self.pick(0.8, 1, 1.5, 2, 3)
            fed = ["max(0, v + 60) / 20", "max(0, current.leak) / 2"]
            fed += ["open.x / (1 + open.x)", "abs(current.x) / 10"] * 2 * self.noisy
            self.model["definitions"]["influx"] = self.pick(
                self.sigmoid, self.timed, *[lambda: self.pick(*fed)] * 3
            )()
            self.model["variables"]["ca"] = {
                "initial": self.pick(0, 0.1 * unit),
                "rate": f"unit * influx - ca / {self.between(0.3, 6)}",
            }
        return self.pick("ca^hill / (ca^hill + (0.5 * unit)^hill)", "ca / (ca + unit)")

    def dose(self):
        """A named input, which is never negative."""
        if "dose" not in self.model["inputs"]:
            self.model["inputs"]["dose"] = self.between(0.05, 0.3)
            span = {"start": self.between(2, 10), "stop": self.late()}
            self.settings["inputs"] = {
                "dose": self.pick(
                    {"kind": "constant", "amplitude": 1, **span},
                    {"kind": "pulse", "start": self.late(), "width": 0.1, "amplitude": 10},
                    {"kind": "sine", "period": 4.1, "amplitude": 0.5, "offset": 0.5, **span},
                    {"kind": "table", "points": [[0, 2], [3, 0], [9, 1]], **span},
                )
            }
        return "dose"

    def measures(self):
        """Where the cell is not noisy, they are of what has no noise."""
        formulas = ["v", "current.leak", "(v + 60)^2 / 10", "v * cos(t / 3) / 5"]
        formulas += ["ca / unit"] * 2 * ("ca" in self.model["variables"])
        formulas += ["dose * (v + 50)"] * ("dose" in self.model["inputs"])
        formulas += ["open.x", "current.x"] * self.noisy
        kinds = ("max", "min", "mean", "integral", "final")
        windows = {}, {"from": self.between(4, 12), "to": self.late()}
        self.settings["measures"] = {
            name: {self.pick(*kinds): self.pick(*formulas), **self.pick(*windows)}
            for name in ("first", "second")
        }

    def rate(self):
        size, shift = self.between(0.1, 1), self.between(40, 70)
        choices = [
            lambda: f"{size}",
            lambda: f"{size} * exp((v + {shift}) / {self.pick(-1, 1) * self.between(25, 60)})",
            lambda: f"{size / 10:.3f} * (v + {shift}) / (1 - exp(-(v + {shift}) / 10))",
            lambda: f"0.02 + {size} * {self.sigmoid()}",
            lambda: f"0.05 + {size} * exp(-((v + {shift}) / {self.between(0.5, 5)})^2)",
            lambda: f"where(v > -{shift + 0.005:.3f}, {size}, 0.05)",
            *[lambda: f"0.02 + {size} * {self.pool()}"] * 2,
            lambda: f"{size} * {self.dose()}",
            lambda: f"0.02 + {self.timed()}",
        ]
        choices += [lambda: f"0.02 + {size} * stimulus^{self.pick(0.8, 1, 2)}"] * 3 * self.agonist
        return self.pick(*choices)()

    def gate(self):
        if self.chance(0.6):
            return {"power": self.pick(1, 1, 2, 3), "alpha": self.rate(), "beta": self.rate()}
        return {"inf": self.sigmoid(), "tau": f"0.5 + {self.between(0, 5)} * {self.sigmoid()}"}

    def channel(self, conductance):
        channel = {"count": self.pick(1, 3, 10, 40), "conductance": conductance, "gates": {}}
        channel["reversal"] = self.pick(-90, -30, 20)
        if self.chance(0.5):
            channel["gates"] = {name: self.gate() for name in "ab"[: self.pick(1, 2)]}
        else:
            names = "cdeo"[self.pick(0, 1, 2) :]
            channel["states"] = {x: {"o": 1, "e": self.pick(0, 0.4)}.get(x, 0) for x in names}
            links = {(a, b) for a, b in zip(names, names[1:] + names[0], strict=True)}
            links |= {(b, a) for a, b in sorted(links) if self.chance(0.6)}
            channel["transitions"] = [
                {"from": a, "to": b, "rate": self.rate()} for a, b in sorted(links)
            ]
        if self.chance(0.3):
            channel["gates"]["fast"] = {"inf": self.sigmoid()}
        return channel

    def switched(self):
        """The jump in the last pushes the voltage away from it, so no path slides along it."""
        level, size = self.between(45, 63) + 0.005, self.between(0.05, 0.3)
        return self.pick(
            f"{size} * max(0, v + {level})",
            f"{size} * min(5, abs(v + {level}))",
            f"-{5 * size} * exp(-((v + {level}) / 0.5)^2)",
            f"where(v > -{level}, -{2 * size}, 0)",
        )

    def spike(self):
        threshold = -self.between(48, 60)
        self.model["spike"] = {"threshold": threshold}
        self.model["spike"] |= self.pick({}, {"rearm": threshold - 2}, *[{"reset": -68}] * 2)
        if self.chance(0.5):
            self.model["currents"]["adaptation"] = "w"
            self.model["variables"]["w"] = {
                "rate": f"(0.05 * (v + 65) - w) / {self.between(3, 20)}",
                "on_spike": f"w + {self.between(0.1, 1)}",
            }

    def protocol(self, noisy):
        if self.clamped:
            times = sorted(self.between(0, DURATION) for _ in range(4))
            waveform = [[t, self.between(-90, 0)] for t in times]
            command = self.pick({"waveform": waveform}, {"voltage": self.between(-60, 0)})
            self.settings["clamp"] = {"holding": self.between(-90, -60), **command}
            return
        start, width = self.late(), self.pick(0.01, 0.05, 0.5)
        size = 0.1 if self.agonist else 1
        brief = size * self.between(5, 20) / max(width, 0.5 * self.agonist)
        parts = [
            {"kind": "constant", "amplitude": size * self.between(0, 4)},
            {"kind": "pulse", "start": start, "width": width, "amplitude": brief},
            {"kind": "train", "start": 5, "period": 7.3, "width": width, "amplitude": brief},
            {"kind": "table", "points": [[start, 0], [start + width, brief], [start + width, 0]]},
            {"kind": "ramp", "start": 4, "width": 20, "amplitude": size * self.between(1, 6)},
            {"kind": "sine", "period": self.between(2, 15), "amplitude": 3 * size},
        ]
        parts[-1]["offset"] = 3 * size if self.agonist else self.between(-1, 2)
        if not self.agonist:
            parts += [parts[2] | {"shape": "biphasic", "gap": 0.2, "ratio": 2, "stop": 25.1}]
        parts += [{"kind": "poisson", "rate": 0.3, "jump": self.between(-3, 8)}] * 2 * noisy
        self.settings["stimulus"] = [self.pick(*parts) for _ in range(self.pick(0, 1, 1, 2))]
