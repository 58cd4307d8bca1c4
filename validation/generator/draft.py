"""A spec in the making, with what one feature needs to know about the others."""

import random
from dataclasses import dataclass

from validation.reference import entries

HORIZONS = (0.7, 2.3, 1.6, 17.0, 0.35)
LEVELS = (97.3, 1.37, 2140.0, 0.043)


@dataclass(frozen=True)
class Number:
    """A number of the spec that a derivative or a sweep can move, with a typical change of it."""

    key: str
    value: float
    scale: float


def rounded(value: float) -> float:
    """Keeps four digits, as a person would write."""
    return float(f"{value:.4g}")


class Draft:
    """The features add to `spec` in turn.

    Times are given as shares of a typical time, and states as distances from the start in units of
    `spread`. So every feature suits every model, in any units. `stretch` changes the unit of time.
    """

    def __init__(self, features: dict[str, str], seed: str, stretch: float = 1) -> None:
        self.features = features
        self.random = random.Random(seed)
        self.stretch = stretch
        self.typical_time = self.random.choice(HORIZONS)
        self.spec: dict = {"parameters": {}, "sde": {}, "horizon": self.time(1), "payoff": {}}
        # The component that jumps move and walls hold, and the size of its motion.
        self.component = "x1"
        self.start = self.random.choice(LEVELS)
        self.spread = self.start * self.between(0.2, 0.32)
        self.is_positive = False
        self.is_count = False
        # The expression that the payoff looks at.
        self.observed = "x1"
        # The keys of the entries that a table may multiply: "drift", "diffusion" and "rate".
        self.entries: dict[str, str] = {}
        # The numbers that may move, by their part, such as "start" or "strike".
        self.numbers: dict[str, Number] = {}

    def between(self, low: float, high: float) -> float:
        """Draws an awkward number."""
        return rounded(self.random.uniform(low, high))

    def time(self, share: float) -> float:
        """Gives a share of the typical time."""
        return rounded(share * self.typical_time) * self.stretch

    def rate(self, amount: float) -> float:
        """Gives the rate that comes to this amount in the typical time."""
        return rounded(amount / self.typical_time) / self.stretch

    def volatility(self, sd: float) -> float:
        """Gives the noise that comes to this standard deviation in the typical time."""
        return rounded(sd / self.typical_time**0.5) / self.stretch**0.5

    def distance(self, spreads: float) -> float:
        """Gives a distance in the state's units."""
        distance = spreads * self.spread
        return round(distance) if self.is_count else rounded(distance)

    def level(self, spreads: float) -> float:
        """Gives the state that lies so many spreads above the start."""
        return rounded(self.start + self.distance(spreads))

    def standardised(self) -> str:
        """Gives an expression for the component's distance from its start, in spreads."""
        return f"({self.component} - {self.start})/{rounded(self.spread)}"

    def parameter(self, part: str, name: str, value: float, scale: float | None = None) -> str:
        """Adds a named number that may move, and returns its name."""
        self.spec["parameters"][name] = value
        self.offer(part, f"parameters.{name}", scale)
        return name

    def offer(self, part: str, key: str, scale: float | None = None) -> None:
        """Lets a number move. Its scale is by default its own size."""
        value = entries.get(self.spec, key)
        self.numbers[part] = Number(key, value, scale or abs(value))

    def multiply(self, key: str, factor: str) -> None:
        """Multiplies an entry by an expression. A number that may move there gets a name first."""
        for part, number in self.numbers.items():
            if number.key == key:
                name = self.parameter(part, f"{part}0", number.value, number.scale)
                entries.put(self.spec, key, name)
        entries.put(self.spec, key, f"({entries.get(self.spec, key)})*{factor}")

    def add_jump(self, jump: dict) -> str:
        """Adds a kind of jump, and returns its key."""
        jumps = self.spec["sde"].setdefault("jumps", [])
        jumps.append(jump)
        return f"sde.jumps[{len(jumps)}]"
