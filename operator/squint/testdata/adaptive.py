#!/usr/bin/env python3
"""The adaptive learner, guard and offset of docs/learner.md and ../doc.go, in 50-digit arithmetic.

    adaptive.py FILE.csv [--loss-range LO:HI|auto] [--discount G] [--prior a=2,b=1]
                [--loss NAME] [--guard on|off] [--debias on|off]

The file and the output are those of oracle.py. Needs mpmath.
"""

import argparse
import csv
import json
import math
from collections.abc import Callable, Iterator, Sequence
from statistics import median
from typing import Any, TypeAlias

import mpmath as mp
from oracle import HALF, Real, integrals, score

Numbers: TypeAlias = dict[Any, Real]  # by player
Slope: TypeAlias = Callable[[Real], Real]

RATE = 16
MEMORIES = (1, 0.98, 0.9, 0.7)
SELECTOR_MEMORY = 0.999
SCOUT_ODDS = 49
SCOUT = object()


class Tally:
    """Squint's sums for some players, fed with their regrets in the user's units."""

    def __init__(
        self,
        discount: float,
        rate: int = 1,
        shared: bool = False,
        scale: float | None = None,
        prior: Sequence[float] = (),
    ) -> None:
        self.discount, self.rate, self.shared = mp.mpf(discount), rate, shared
        self.auto, self.scale = scale is None, mp.mpf(scale or 0)
        self.prior: Numbers = {}
        self.r: Numbers = {}
        self.v: Numbers = {}
        self.variance = self.excess = self.slack = mp.mpf(0)
        for name, mass in enumerate(prior):
            self.join(name, mass)

    def join(self, name: object, mass: float) -> None:
        self.prior[name], self.r[name], self.v[name] = mp.mpf(mass), mp.mpf(0), mp.mpf(0)

    def weights(self) -> Numbers:
        raw = {}
        for n, mass in self.prior.items():
            v = self.variance if self.shared else self.v[n]
            raw[n] = mass * integrals(self.rate * self.r[n], self.rate**2 * v)[0]
        total = mp.fsum(raw.values())
        return {n: w / total for n, w in raw.items()}

    def learn(self, regrets: Numbers) -> None:
        unit, shrink = self.scale, self.discount
        largest = max(map(abs, regrets.values()), default=0)
        if self.auto and largest:
            old = self.scale or largest
            unit = max(old, largest)
            self.excess += unit - old
            self.scale = min(max(largest, mp.sqrt(self.discount) * old), 2 * old)
            shrink *= old / self.scale
        r = {n: regrets.get(n, 0) / unit if largest else 0 for n in self.prior}
        for n, x in r.items():
            self.r[n] += x
            self.v[n] += x * x
        if self.shared:
            self.variance += self.increment(r)
        for n in r:
            self.r[n] *= shrink
            self.v[n] *= shrink**2
        self.variance *= shrink**2
        self.excess *= self.discount
        self.slack -= mp.log(shrink)

    def increment(self, r: Numbers) -> Real:
        v = mp.mpf(0)
        for _ in range(100):
            q = {n: self.prior[n] * integrals(self.r[n], self.variance + v)[1] for n in r}
            v, last = mp.fsum(q[n] * r[n] ** 2 for n in r) / mp.fsum(q.values()), v
            if abs(v - last) <= v * mp.mpf(10) ** -25:
                return v
        raise ArithmeticError("the variance increment did not converge")


def mix(weights: Numbers, values: Numbers) -> tuple[Real, Real]:
    """Return the weight of the awake experts, and their weighted mean."""
    low = min(values.values())
    mass = mp.fsum(weights[n] for n in values)
    return mass, low + mp.fsum(weights[n] * (x - low) for n, x in values.items()) / mass


class Adaptive:
    def __init__(
        self, loss_range: Sequence[float] | None, discount: float, prior: dict[str, float]
    ) -> None:
        self.given_prior = prior
        self.members = [Tally(discount * memory, RATE) for memory in MEMORIES]
        self.selector = Tally(discount * SELECTOR_MEMORY, RATE, prior=[1] * len(MEMORIES))
        self.top = Tally(
            discount, shared=True, scale=loss_range[1] - loss_range[0] if loss_range else None
        )
        self.top.join(SCOUT, 0)
        self.experts: list[str] = []
        self.rounds = 0

    def join(self, name: str) -> None:
        self.experts.append(name)
        mass = self.given_prior.get(name, 1)
        for tally in (*self.members, self.top):
            tally.join(name, mass)
        self.top.prior[SCOUT] += SCOUT_ODDS * mp.mpf(mass)
        self.top.r[SCOUT] = min(self.top.r[SCOUT], 0)

    def layers(self) -> tuple[list[Numbers], Numbers, Numbers]:
        """Return the members' weights, the scout's and the mixture's."""
        members, q, p = (
            [m.weights() for m in self.members],
            self.selector.weights(),
            self.top.weights(),
        )
        scout = {n: mp.fsum(q[k] * w[n] for k, w in enumerate(members)) for n in self.experts}
        return members, scout, {n: p[n] + p[SCOUT] * scout[n] for n in self.experts}

    def update(self, values: Numbers, slope: Slope) -> Real:
        """Play a round, given the loss's slope as a function, and return the mixture's mean."""
        for n in values:
            if n not in self.experts:
                self.join(n)
        members, scout, weights = self.layers()
        means = [mix(w, values) for w in members]
        scout_mass, scout_mean = mix(scout, values)
        mean = mix(weights, values)[1]

        for member, (_, own) in zip(self.members, means, strict=True):
            member.learn({n: slope(own) * (own - x) for n, x in values.items()})
        spread = max(values.values()) - min(values.values())
        differ = spread and any(abs(scout_mean - own) > 1e-9 * spread for _, own in means)
        gaps = {
            k: mass * slope(scout_mean) * (scout_mean - own) for k, (mass, own) in enumerate(means)
        }
        self.selector.learn(gaps if differ else {})
        regrets = {n: slope(mean) * (mean - x) for n, x in values.items()}
        self.top.learn({**regrets, SCOUT: scout_mass * slope(mean) * (mean - scout_mean)})
        self.rounds += 1
        return mean

    def bound(self, name: str) -> Real:
        top = self.top
        c = (
            (HALF + mp.log(self.rounds + 1) + top.slack)
            * mp.fsum(top.prior.values())
            / top.prior[name]
        )
        inner = mp.sqrt(2 * top.variance) * (1 + mp.sqrt(2 * mp.log(c)))
        return top.scale * (inner + 5 * mp.log(1 + 2 * c)) + top.excess


class Guard:
    def __init__(self) -> None:
        self.last: Real = None
        self.low: Real = None
        self.high: Real = None
        self.rounds = 0

    def limits(self, forecasts: list[Real]) -> tuple[Real, Real]:
        votes = [*forecasts, *([] if self.last is None else [self.last])]
        if len(votes) < 3:
            if self.rounds < 3:
                return -1e100, 1e100
            scale = max(self.high - self.low, abs(self.low), abs(self.high)) or 1
            return self.low - 1000 * scale, self.high + 1000 * scale
        middle = median(votes)
        low, high = (
            (middle, middle)
            if self.last is None
            else (min(self.low, middle), max(self.high, middle))
        )
        width = max(high - low, 7 * median(abs(x - middle) for x in votes))
        width = width or max(abs(middle), 1)
        return low - 3 * width, high + 3 * width

    def wild(self, forecasts: Numbers) -> set[str]:
        """Return the experts to set aside."""
        low, high = self.limits([x for x in forecasts.values() if abs(x) <= 1e100])
        return {n for n, x in forecasts.items() if abs(x) > 1e100 or not low <= x <= high}

    def see(self, actual: Real, forecasts: list[Real]) -> None:
        """Take a played round's actual, as far as it is believed."""
        low, high = self.limits(forecasts)
        actual = min(max(actual, min(low, *forecasts)), max(high, *forecasts))
        self.rounds += 1
        if self.last is None:
            self.low = self.high = actual
        self.low = min(actual, self.low + 0.001 * (actual - self.low))
        self.high = max(actual, self.high + 0.001 * (actual - self.high))
        self.last = actual


class Debias:
    STEPS = (0, 0.02, 0.3)

    def __init__(self, discount: float, loss: str) -> None:
        self.selector = Tally(discount * SELECTOR_MEMORY, RATE, prior=(2, 1, 1))
        self.loss, self.offsets, self.error, self.rounds = loss, [mp.mpf(0)] * 3, mp.mpf(0), 0

    def offset(self) -> Real:
        return mp.fsum(w * self.offsets[j] for j, w in self.selector.weights().items())

    def learn(self, mean: Real, slope: Slope, actual: Real) -> None:
        offset, miss = self.offset(), mean - actual
        self.selector.learn(
            {j: slope(mean + offset) * (offset - x) for j, x in enumerate(self.offsets)}
        )
        self.rounds += 1
        cap = 5 * self.error or mp.inf
        self.error += (min(abs(miss), cap) - self.error) * max(mp.mpf(1) / self.rounds, 0.1)
        for j in (1, 2):
            own = miss + self.offsets[j]
            if self.loss == "squared":
                push = max(-cap, min(own, cap))
            elif self.loss.startswith("pinball"):
                push = 2 * self.error * score(self.loss, own, 0)[1]
            else:
                push = self.error * mp.sign(own)
            moved = self.offsets[j] - push * max(mp.mpf(1) / (self.rounds + 1), self.STEPS[j])
            self.offsets[j] = max(-5 * self.error, min(moved, 5 * self.error))


def play(rows: list[dict[str, str]], args: argparse.Namespace) -> Iterator[dict[str, object]]:
    forecasting = "actual" in rows[0]
    span = "auto" if forecasting else args.loss_range
    pairs = (item.split("=") for item in args.prior.split(",") if item)
    learner = Adaptive(
        None if span == "auto" else [float(x) for x in span.split(":")],
        args.discount,
        {name: float(mass) for name, mass in pairs},
    )
    guard = Guard() if forecasting and args.guard == "on" else None
    debias = Debias(args.discount, args.loss) if forecasting and args.debias == "on" else None
    regret: Numbers = {}
    measured: Numbers = {}
    aside: set[str] = set()

    for count, row in enumerate(rows, 1):
        out: dict[str, object] = {"round": count}
        out.update(dict.fromkeys(["loss", "forecast", "regret", "bound"]))
        cell = row.pop("actual", None)
        values = {n: mp.mpf(float(x)) for n, x in row.items() if x and not math.isnan(float(x))}
        wild = guard.wild(values) if guard else set()
        sent = [x for x in values.values() if abs(x) <= 1e100]
        values = {n: x for n, x in values.items() if n not in wild}
        if values and cell != "":
            actual: Real = None if cell is None else mp.mpf(float(cell))
            aside = wild

            def judge(
                x: Real, actual: Real = actual, values: Numbers = values
            ) -> tuple[Real, Real]:
                if actual is None:
                    return x, 1
                exact = abs(x - actual) <= 1e-12 * max(map(abs, values.values()))
                return score(args.loss, actual if exact else x, actual)

            def slope(x: Real, judge: Callable[[Real], tuple[Real, Real]] = judge) -> Real:
                return judge(x)[1]

            mean = learner.update(values, slope)
            issued = mean + debias.offset() if debias else mean
            for n, x in values.items():
                own = x if actual is None else score(args.loss, x, actual)[0]
                regret[n] = regret.get(n, 0) + judge(issued)[0] - own
                measured[n] = measured.get(n, 0) + judge(issued)[0] - judge(mean)[0]
            for n in regret:
                regret[n] *= args.discount
                measured[n] *= args.discount
            if debias:
                debias.learn(mean, slope, actual)
            if guard:
                guard.see(actual, sent)
            out.update(
                loss=float(judge(issued)[0]), forecast=float(issued) if forecasting else None
            )
        if learner.rounds:
            floor = max(regret.values()) - 1e-9 * learner.top.scale
            leader = next(n for n in learner.experts if regret[n] >= floor)
            out.update(
                regret=float(regret[leader]),
                bound=float(learner.bound(leader) + max(0, measured[leader])),
            )
        weights = learner.layers()[2] if learner.rounds else {}
        total = mp.fsum(w for n, w in weights.items() if n not in aside)
        out["weights"] = {n: 0 if n in aside else float(w / total) for n, w in weights.items()}
        if debias:
            out["offset"] = float(debias.offset())
        yield out


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("file")
    parser.add_argument("--algorithm", choices=["adaptive"], default="adaptive")
    parser.add_argument("--loss-range", default="0:1")
    parser.add_argument("--discount", type=float, default=1)
    parser.add_argument("--prior", default="")
    parser.add_argument("--loss", default="squared")
    parser.add_argument("--guard", choices=["on", "off"], default="on")
    parser.add_argument("--debias", choices=["on", "off"], default="off")
    args = parser.parse_args()
    with open(args.file, newline="") as file:
        rows = list(csv.DictReader(file))
    for out in play(rows, args):
        print(json.dumps(out, separators=(",", ":")))


if __name__ == "__main__":
    main()
