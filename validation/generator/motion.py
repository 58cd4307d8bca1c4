"""What is added to an equation: a random start, walls, jumps and tables."""

from validation.generator.draft import Draft, rounded

# Payoffs with these names look at the state at fixed times only.
ON_THE_FINAL_STATE = {"vanilla", "digital", "european", "cdf", "stationary"}


def random_start(draft: Draft) -> None:
    if draft.is_count:
        law = f"floor(uniform({draft.start - 1}, {draft.start + 2}))"
    else:
        centre = draft.parameter("start", "y0", draft.start, draft.spread)
        width = draft.distance(0.3)
        law = f"uniform({centre} - {width}, {centre} + {width})"
        if draft.features["walls"] == "none" and draft.random.random() < 0.5:
            law = f"normal({centre}, {draft.distance(0.17)})"
    draft.spec["sde"]["state"]["y"] = law


def one_wall(draft: Draft) -> None:
    draft.spec["sde"]["reflect"] = {"y": [draft.level(-0.75), "inf"]}


def two_walls(draft: Draft) -> None:
    draft.spec["sde"]["reflect"] = {"y": [draft.level(-0.75), draft.level(1.45)]}


def constant_rate(draft: Draft, factor: str = "") -> None:
    rate = draft.parameter("rate", "lam", draft.rate(draft.between(0.9, 2.2)))
    key = draft.add_jump({"rate": rate + factor, **_kick(draft)})
    draft.entries["rate"] = f"{key}.rate"


def rate_in_state(draft: Draft) -> None:
    constant_rate(draft, f"*(1 + 0.8*tanh({draft.standardised()}))")


def rate_in_time(draft: Draft) -> None:
    constant_rate(draft, f"*(1.7 - 1.2*min(t/{draft.time(0.9)}, 1))")


def at_times(draft: Draft) -> None:
    draft.add_jump({"at": [draft.time(0.23), draft.time(0.71)], **_kick(draft)})


def at_zero(draft: Draft) -> None:
    draft.add_jump({"at": [0, draft.time(0.58)], **_kick(draft, spreads=0.25)})


def at_payoff_dates(draft: Draft) -> None:
    """Payoffs take 3 or 6 dates, so these fall on some of them, and on the horizon."""
    end = draft.time(1)
    draft.add_jump({"at": [f"{end}/3", f"2*{end}/3", end], **_kick(draft, spreads=0.3)})


def reset(draft: Draft) -> None:
    name = draft.component
    level = draft.parameter("level", "top", draft.level(0.72), draft.spread)
    target = draft.parameter("jump_size", "back", draft.level(-0.23), draft.spread)
    draft.add_jump({"when": f"{name} >= {level}", "update": {name: target}})


def flag(draft: Draft) -> None:
    level = draft.parameter("level", "top", draft.level(0.55), draft.spread)
    size = draft.parameter("jump_size", "size", rounded(0.47 * draft.spread), draft.spread)
    draft.spec["sde"]["state"].update(hit=0, bonus=0)
    draft.add_jump({"when": f"y >= {level} and hit < 1", "update": {"hit": 1, "bonus": size}})
    draft.observed = "(y + bonus)"


def ladder(draft: Draft) -> None:
    level = draft.parameter("level", "top", draft.level(0.42), draft.spread)
    size = draft.parameter("jump_size", "size", rounded(0.21 * draft.spread), draft.spread / 2)
    draft.spec["sde"]["state"].update(n=0, bonus=0)
    update = {"n": "n + 1", "bonus": f"bonus + {size}"}
    draft.add_jump({"when": f"y >= {level} + {draft.distance(0.45)}*n", "update": update})
    draft.observed = "(y + bonus)"


def rate_and_at(draft: Draft) -> None:
    constant_rate(draft)
    draft.add_jump({"at": [draft.time(0.44)], **_kick(draft, spreads=0.3, name="step")})


def rate_and_when(draft: Draft) -> None:
    reset(draft)
    constant_rate(draft)


def factor_table(draft: Draft, entry: str, interpolation: str) -> None:
    """Multiplies the drift, the diffusion or a rate by a curve in t."""
    values = [draft.between(*ends) for ends in ((0.6, 0.9), (1.2, 1.45), (0.6, 0.9), (1, 1.3))]
    _add_table(draft, _times(draft), values, interpolation, scale=1)
    draft.multiply(draft.entries[entry], "f(t)")


def payoff_table(draft: Draft, interpolation: str) -> None:
    """Passes the state through a table, or for a payoff on the path adds a curve in t to it."""
    if draft.features["payoff"] in ON_THE_FINAL_STATE:
        points = [draft.level(spreads) for spreads in (-2.6, -0.47, 0.33, 1.3)]
        values = [rounded(draft.start + draft.spread * k) for k in (-1.3, -0.12, 0.62, 1.5)]
        _add_table(draft, points, values, interpolation, draft.spread)
        draft.observed = f"f({draft.observed})"
    else:
        values = [rounded(draft.spread * k) for k in (0.03, 0.21, -0.14, 0.11)]
        _add_table(draft, _times(draft), values, interpolation, draft.spread)
        draft.observed = f"({draft.observed} + f(t))"


def _times(draft: Draft) -> list[float]:
    return [0, draft.time(0.37), draft.time(0.81), max(draft.time(1.4), 1.1 * draft.stretch)]


def _add_table(draft: Draft, points: list, values: list, interpolation: str, scale: float) -> None:
    table = {"points": points, "values": values, "interpolation": interpolation}
    draft.spec["tables"] = {"f": table}
    # In the long run a curve in t acts only through its last point.
    is_last = draft.features["payoff"] == "stationary" and points[0] == 0
    draft.offer("table_point", f"tables.f[{4 if is_last else 2}]", scale)


def _kick(draft: Draft, spreads: float = 0.5, name: str = "size") -> dict:
    """Gives a jump's update, which may draw its size. It keeps counts whole and prices positive."""
    y = draft.component
    if draft.is_count:
        return {"update": {y: f"{y} + {draft.random.choice(['1', 'floor(uniform(1, 3))'])}"}}
    signed = spreads * draft.random.choice([-1, 1])
    if draft.is_positive:
        unit = draft.spread / draft.start
        moved = f"{y}*exp(SIZE)"
    else:
        unit = draft.spread
        moved = f"{y} + SIZE"
    size = draft.parameter("jump_size", name, rounded(signed * unit), unit)
    blur = rounded(0.3 * spreads * unit)
    form = draft.random.choice(["fixed", "drawn", "named"])
    if form == "named":
        update = {y: moved.replace("SIZE", f"{size} + {blur}*z")}
        return {"draws": {"z": "uniform(-1.5, 1.5)"}, "update": update}
    amount = size if form == "fixed" else f"normal({size}, {blur})"
    return {"update": {y: moved.replace("SIZE", amount)}}
