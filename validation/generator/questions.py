"""What is asked about a payoff: its discount, rows, statistic, derivative and sweep."""

from validation.generator.draft import Draft


def constant_discount(draft: Draft, factor: str = "") -> None:
    rate = draft.rate(draft.between(0.12, 0.35))
    draft.spec["payoff"]["discount_rate"] = f"{rate}{factor}" if factor else rate


def discount_in_time(draft: Draft) -> None:
    constant_discount(draft, f"*(0.4 + 1.3*min(t/{draft.time(1)}, 2))")


def discount_in_state(draft: Draft) -> None:
    constant_discount(draft, f"*(1 - 0.9*tanh({draft.standardised()}))")


def times(draft: Draft) -> None:
    listed: list | dict = [draft.time(0.44), draft.time(1)]
    if draft.features["notation"] != "none":
        listed = {"from": draft.time(0.44), "to": draft.time(1), "count": 3}
    is_counted = draft.features["jumps"] == "at_payoff_dates" or draft.random.random() < 0.5
    draft.spec["payoff"]["times"] = 3 if is_counted else listed


def outputs(draft: Draft) -> None:
    payoff = draft.spec["payoff"]
    gap = f"1.7*abs({draft.observed} - {draft.level(-0.35)})"
    payoff["value"] = {"main": payoff["value"], "gap": gap}


def times_and_outputs(draft: Draft) -> None:
    times(draft)
    outputs(draft)


def statistic(draft: Draft, choices: tuple[str, ...]) -> None:
    draft.spec["statistics"] = [draft.random.choice(choices)]


def derivative(draft: Draft, part: str) -> None:
    draft.spec["derivative"] = draft.numbers[part].key


def sweep(draft: Draft, keys: int) -> None:
    """Sweeps two values of each of some numbers. Those of a count stay off its lattice."""
    on_lattice = ("level", "jump_size") if draft.is_count else ()
    parts = [part for part in draft.numbers if part not in on_lattice]
    draft.spec["sweep"] = {}
    for part in draft.random.sample(parts, keys):
        number = draft.numbers[part]
        values = [number.value + shift * number.scale for shift in (-0.11, 0.14)]
        draft.spec["sweep"][number.key] = [float(f"{value:.6g}") for value in values]
