"""The payoffs, each on the draft's observed expression."""

from validation.generator.draft import Draft, rounded


def vanilla(draft: Draft) -> None:
    _option(draft, "vanilla", draft.random.choice(["call", "put"]))


def digital(draft: Draft) -> None:
    strike = _named_strike(draft)
    condition = f"{draft.observed} {draft.random.choice(['<', '>'])} {strike}"
    draft.spec["payoff"] = {"type": "digital", "set": condition, "amount": draft.between(2, 9)}


def european(draft: Draft) -> None:
    value = f"{draft.observed} + 0.6*max({draft.observed} - {_named_strike(draft)}, 0)"
    if draft.random.random() < 0.5:
        value = f"{draft.level(0.6)} - ({value})"
    draft.spec["payoff"] = {"type": "european", "value": value}


def cdf(draft: Draft) -> None:
    thresholds = [draft.level(spreads) for spreads in (-0.41, 0.13, 0.52)]
    draft.spec["payoff"] = {"type": "cdf", "of": draft.observed, "at": thresholds}


def asian(draft: Draft) -> None:
    _option(draft, "asian", draft.random.choice(["call", "put"]))
    _perhaps_dates(draft)


def geometric_asian(draft: Draft) -> None:
    asian(draft)
    draft.spec["payoff"]["average"] = "geometric"


def barrier(draft: Draft, effect: str, has_dates: bool = False) -> None:
    low, high = _edges(draft)
    place = "up" if low is None else "down" if high is None else "double"
    _option(draft, "barrier", "put" if (place == "up") == (effect == "out") else "call")
    payoff = draft.spec["payoff"]
    payoff["kind"] = f"{place}-and-{effect}".replace("double-and", "double")
    payoff["barrier"] = {"up": high, "down": low, "double": [low, high]}[place]
    if draft.features["statistic"] == "low_quantile" or draft.random.random() < 0.65:
        payoff["rebate"] = rounded(0.23 * draft.spread)
    if has_dates:
        payoff["dates"] = 6


def dated_barrier(draft: Draft) -> None:
    barrier(draft, draft.random.choice(["out", "in"]), has_dates=True)


def lookback(draft: Draft) -> None:
    _option(draft, "lookback", draft.random.choice(["call", "put"]))
    _perhaps_dates(draft)
    needs_strike = draft.features["derivative"] == "strike" or draft.features["sweep"] != "none"
    if not needs_strike and draft.random.random() < 0.5:
        del draft.spec["payoff"]["strike"]
        del draft.numbers["strike"]


def path_records(draft: Draft) -> None:
    u = draft.observed
    average = f"integral(max({u}, {_named_strike(draft)}))/{draft.time(1)}"
    extreme = draft.random.choice([f"highest({u})", f"lowest({u})", f"highest({u}) - lowest({u})"])
    draft.spec["payoff"] = {"type": "path", "value": f"{extreme} + 0.7*{average}"}


def path_memory(draft: Draft) -> None:
    u = draft.observed
    draft.spec["payoff"] = {
        "type": "path",
        "dates": 3,
        "memory": {"last": u, "gains": 0},
        "update": {"last": u, "gains": f"gains + max({u} - last, 0)"},
        "value": f"gains + 0.5*max({u}, {_named_strike(draft)})",
    }


def exit_time(draft: Draft) -> None:
    draft.spec["payoff"] = {"type": "exit_time", "domain": _domain(draft)}


def exit_cdf(draft: Draft) -> None:
    times = [draft.time(0.47), draft.time(1)]
    domain = _domain(draft)
    draft.spec["payoff"] = {"type": "exit_cdf", "domain": domain, "at": times}
    if " and " in domain and draft.random.random() < 0.5:
        draft.spec["payoff"]["where"] = f"{draft.observed} < {draft.start}"


def feynman_kac(draft: Draft) -> None:
    u = draft.observed
    payoff = {
        "type": "feynman_kac",
        "domain": _domain(draft),
        "source": f"{draft.rate(1.3)}*abs({u} - {_named_strike(draft)})",
        "boundary": f"{u} - {draft.level(-1.1)}",
    }
    if draft.random.random() < 0.5:
        payoff["potential"] = draft.rate(0.33)
    if draft.spec["horizon"] != "inf" and draft.random.random() < 0.5:
        payoff["terminal"] = f"0.5*({u} - {draft.level(-0.3)})"
    draft.spec["payoff"] = payoff


def endless_exit_time(draft: Draft) -> None:
    draft.spec["horizon"] = "inf"
    exit_time(draft)


def endless_feynman_kac(draft: Draft) -> None:
    draft.spec["horizon"] = "inf"
    feynman_kac(draft)


def stationary(draft: Draft) -> None:
    european(draft)
    draft.spec["payoff"]["type"] = "stationary"
    del draft.spec["horizon"]


def _option(draft: Draft, kind: str, side: str) -> None:
    spreads = draft.between(-0.3, 0.2)
    if draft.features["statistic"] == "low_quantile":
        # An option near the money pays nothing on its worst paths, so that quantile would be 0.
        spreads = -2.7 if side == "call" else 3.4
    payoff = {"type": kind, "side": side, "strike": _strike(draft, spreads)}
    if draft.spec["sde"]["model"] in ("custom", "clark_cameron") or draft.observed[0] in "(f":
        payoff["underlying"] = draft.observed
    draft.spec["payoff"] = payoff
    draft.offer("strike", "payoff.strike", _strike_scale(draft))


def _strike(draft: Draft, spreads: float) -> float:
    # A strike on a whole count would be a kink, where the value has no derivative.
    return draft.level(spreads) + 0.43 if draft.is_count else draft.level(spreads)


def _strike_scale(draft: Draft) -> float:
    return 1.5 if draft.is_count else draft.spread


def _named_strike(draft: Draft) -> str:
    strike = _strike(draft, draft.between(-0.1, 0.25))
    return draft.parameter("strike", "K", strike, _strike_scale(draft))


def _perhaps_dates(draft: Draft) -> None:
    if draft.random.random() < 0.5:
        draft.spec["payoff"]["dates"] = draft.random.choice([3, 6])


def _edges(draft: Draft) -> tuple[float | None, float | None]:
    """Gives a low and a high level, or one of them, which the paths can reach."""
    low = draft.level(-draft.between(0.58, 0.64))
    high = draft.level(draft.between(0.95, 1.15))
    is_endless = draft.spec["horizon"] == "inf"
    if draft.features["jumps"] in ("reset", "rate_and_when"):
        return (low, high) if is_endless else (low, None)
    if draft.features["walls"] != "none":
        return None, high
    if is_endless:
        return low, high
    return draft.random.choice([(low, high), (low, None), (None, high)])


def _domain(draft: Draft) -> str:
    low, high = _edges(draft)
    # A count must be able to pass its lower edge even where a wall stands just below.
    is_closed = draft.features["walls"] == "none" and draft.random.random() < 0.5
    sides = []
    if low is not None:
        sides.append(f"{draft.observed} {'>=' if is_closed else '>'} {low}")
    if high is not None:
        sides.append(f"{draft.observed} {'<=' if is_closed else '<'} {high}")
    return " and ".join(sides)
