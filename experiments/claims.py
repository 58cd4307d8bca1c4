"""`python experiments/claims.py DIR` writes DIR/README.md: the papers' claims beside our tables."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mlmc_cli.driver.decay import fit_power
from mlmc_cli.output.summary import span
from mlmc_cli.output.tables import plus_minus

RESULTS = Path(sys.argv[1])
METHODS = Path(os.path.relpath(Path(__file__).parents[1] / "docs/methods.md", RESULTS)).as_posix()
SLACK = 0.15  # for a rate: the papers' rates are limits, and ours are fitted on finite levels
NO_GAIN, SAVING, MOST_EXTRA = 0.8, 2, 0.175
PLAIN, BRANCHING = "without branching", "with branching"


class Claim(NamedTuple):
    experiment: str
    claim: str
    measured: str
    agrees: bool | None  # None where the paper makes no claim


def table(experiment: str, name: str, label: str) -> pd.DataFrame:
    rows = pd.read_csv(RESULTS / experiment / f"{name}.csv")
    return rows[rows["label"] == label]


def rate(experiment: str, label: str, name: str, claim: str, value: float | None) -> Claim:
    source = {"growth": "kurtosis", "p": "tau_sweep", "beta_c": "tau_sweep"}.get(name, "rates")
    row = table(experiment, source, label).iloc[-1]
    found, error = row[name], row[f"{name}_se"]
    levels = f", levels {span(str(row[f'{name}_levels']))}" if f"{name}_levels" in row else ""
    agrees = None if value is None else abs(found - value) <= SLACK + 2 * error
    prefix = f"{label}: " * (label != "default")
    return Claim(experiment, prefix + claim, plus_minus(found, error) + levels, agrees)


def at_tightest(experiment: str, label: str, column: str) -> tuple[float, float, float]:
    """The tolerance, and the column's mean over the repeats with its standard error."""
    rows = table(experiment, "complexity", label)
    values = rows[column][rows["eps"] == rows["eps"].min()]
    return rows["eps"].min(), values.mean(), values.std(ddof=0) / math.sqrt(max(len(values) - 1, 1))


def work_ratio(experiment: str, slow: str, fast: str) -> tuple[float, str]:
    (eps, a, a_se), (_, b, b_se) = (at_tightest(experiment, each, "work") for each in (slow, fast))
    return a / b, f"{plus_minus(a / b, a / b * math.hypot(a_se / a, b_se / b))} at ε = {eps:g}"


def complexity(experiment: str, label: str) -> Claim:
    rows = table(experiment, "complexity", label)
    power, logs = rows["power_theory"].iloc[0], rows["log_power_theory"].iloc[0]
    work = rows.groupby("eps")["work"].agg(["mean", "sem"]).fillna(0).head(4)
    eps = work.index.to_numpy()
    fit = fit_power(1 / eps, work["mean"], work["sem"])
    local = fit_power(1 / eps, eps**-power * np.abs(np.log(eps)) ** logs, 0 * eps).power
    claim = f"{label}: work ~ ε^−{power:g}" + f" \\|log ε\\|^{logs}" * bool(logs)
    measured = f"ε^−({plus_minus(*fit)})" + f"; the claim's own slope here is {local:.2f}" * bool(
        logs
    )
    return Claim(experiment, claim, measured, abs(fit.power - local) <= SLACK + 2 * fit.error)


def kurtosis(experiment: str, label: str, grows: bool) -> Claim:
    values = table(experiment, "kurtosis", label)
    growth = plus_minus(values["growth"].iloc[0], values["growth_se"].iloc[0])
    finest = values["kurtosis"].iloc[-1]
    measured = f"{finest:,.0f} on the finest level, and its rate of growth in 1/h is {growth}"
    claim = f"{label}: kurtosis {'grows' if grows else 'stays bounded'}"
    return Claim(experiment, claim, measured, (values["growth"].iloc[0] > SLACK) == grows)


def branching() -> Iterator[Claim]:
    for label, values in {
        "Euler": (0.5, 1, 0.5),
        "Milstein": (1, 2, 0.5),
        "Antithetic Milstein (Clark–Cameron)": (0.5, 2, 1.5),
    }.items():
        for name, symbol, value in zip(
            ("beta", "beta_c", "p"), ("βd", "βc", "p"), values, strict=True
        ):
            yield rate("branching/table1", label, name, f"{symbol} = {value}", value)
    for dimension in 1, 2, 3:
        yield rate("branching/fig3", f"d = {dimension}", "p", "p = 0.5", 0.5)
    yield rate("branching/fig5", "Euler, min set", "p", "p = 0.5", 0.5)
    yield rate("branching/fig5", "Antithetic Milstein, min set", "p", "p = 1.5", 1.5)
    for scheme in "Euler", "Antithetic Milstein":
        yield rate("branching/fig5", f"{scheme}, x2 set", "p", "p, outside the theory", None)
    for figure, schemes in {
        "fig4": {"Euler": (0.5, 1), "Milstein": (1, 2)},
        "fig6": {"Euler": (0.5, 1), "Antithetic Milstein": (0.5, 1.5)},
    }.items():
        experiment = f"branching/{figure}"
        for scheme, betas in schemes.items():
            for method, beta in zip((PLAIN, BRANCHING), betas, strict=True):
                label = f"{scheme}, {method}"
                yield rate(experiment, label, "beta", f"β = {beta}", beta)
                yield kurtosis(experiment, label, grows=method == PLAIN)
                yield complexity(experiment, label)
            ratio, text = work_ratio(experiment, f"{scheme}, {PLAIN}", f"{scheme}, {BRANCHING}")
            yield Claim(
                experiment, f"{scheme}: branching divides the work", f"by {text}", ratio > 1
            )
    for scheme in "Euler", "Antithetic Milstein":
        label = f"{scheme}, {BRANCHING}"
        yield rate("branching/fig7", label, "beta", "β, outside the theory", None)
        yield kurtosis("branching/fig7", label, grows=True)
    yield complexity("branching/fig7", f"Antithetic Milstein, {BRANCHING}")
    for label in (f"η = {eta}, {align}" for eta in ("4/5", "4/3") for align in ("round", "exact")):
        ratio, text = work_ratio("branching/eta", label, "η = 1, round")
        yield Claim(
            "branching/eta",
            f"{label}: no real gain over η = 1",
            f"work ratio {text}",
            ratio > NO_GAIN,
        )


def milstein() -> Iterator[Claim]:
    betas = {
        "Vanilla": (1, 2),
        "Asian": (1, 2),
        "Lookback": (1, 2),
        "Barrier": (0.5, 1.5),
        "Digital": (0.5, 1.5),
    }
    for payoff, both in betas.items():
        for scheme, beta in zip(("Euler", "Milstein"), both, strict=True):
            yield rate("milstein/table1", f"{payoff}, {scheme}", "beta", f"β = {beta}", beta)
    savings = {"Asian": 100, "Lookback": 200, "Barrier": 200, "Digital": 400}
    for number, (payoff, saving) in enumerate(savings.items(), 1):
        experiment, beta = f"milstein/fig{number}", betas[payoff][1]
        yield rate(experiment, "default", "beta", f"{payoff} basket: β = {beta}", beta)
        yield rate(experiment, "default", "alpha", f"{payoff} basket: α = 1", 1)
        yield complexity(experiment, "default")._replace(claim=f"{payoff} basket: work ~ ε^−2")
        eps, found, error = at_tightest(experiment, "default", "step_savings")
        single, finest = (
            at_tightest(experiment, "default", c)[1] for c in ("single_level", "max_level")
        )
        measured = (
            f"{plus_minus(found, error)}, against plain Monte Carlo on its cheapest level, which "
            f"is {finest - single:.1f} levels coarser than the finest"
        )
        claim = f"{payoff} basket: saves a factor of about {saving} at ε = {eps:g}"
        yield Claim(experiment, claim, measured, 1 / SAVING <= found / saving <= SAVING)
    for label in "plain", "branching":
        text = work_ratio("milstein/digitals", label, "conditional")[1]
        yield Claim("milstein/digitals", f"Work of {label} over conditional", text, None)


def exit_times() -> Iterator[Claim]:
    levels, costs = "exit_times/fig2", "exit_times/fig3"
    methods = {"Plain": (0.5, 0.5), "Splitting": (0.5, 1), "Splitting and shift": (1, 1)}
    for label, (alpha, beta) in methods.items():
        yield rate(levels, label, "alpha", f"α = {alpha}", alpha)
        yield rate(levels, label, "beta", f"β = {beta}", beta)
        yield kurtosis(levels, label, grows=label == "Plain")
    rows = table(levels, "convergence", "Splitting and shift")
    extra = (rows["steps"] / rows["fine_steps"]).iloc[2:].max() - 1
    yield Claim(
        levels,
        "Splitting adds up to about 15% to a sample's cost",
        f"up to {extra:.0%} from level 2 on",
        extra <= MOST_EXTRA,
    )
    ratio, text = work_ratio(costs, "Splitting", "Splitting and shift")
    yield Claim(costs, "The shift divides the work by 6 to 8", f"by {text}", 6 <= ratio <= 8)
    ratio, text = work_ratio(costs, "Plain", "Splitting")
    yield Claim(costs, "Splitting divides the work", f"by {text}", ratio > 1)


def greeks() -> Iterator[Claim]:
    for name in "delta", "basket_delta":
        experiment, labels = f"greeks/{name}", ("Without branching", "With branching")
        found = [
            rate(experiment, label, "beta", f"β = {beta}", beta)
            for label, beta in zip(labels, (0.5, 1.5), strict=True)
        ]
        found += [kurtosis(experiment, label, grows=label == labels[0]) for label in labels]
        ratio, text = work_ratio(experiment, *labels)
        found.append(Claim(experiment, "Branching divides the work", f"by {text}", ratio > 1))
        yield from found


PROBLEMS = {
    "branching/table1": "Table 1: three schemes' rates for a digital",
    "branching/fig3": "Figure 3: a digital on d geometric Brownian motions",
    "branching/fig4": "Figure 4: a digital on geometric Brownian motion",
    "branching/fig5": "Figure 5: two digitals on Clark and Cameron's model",
    "branching/fig6": "Figure 6: Clark and Cameron's model, with the set min(x) ≥ 1",
    "branching/fig7": "Figure 7: Clark and Cameron's model, with the set x2 ≥ 1",
    "branching/eta": "Other branching times, for a digital on geometric Brownian motion",
    "milstein/table1": "Table 1: five options on one asset",
    "milstein/fig1": "Figure 1: an Asian call on a basket",
    "milstein/fig2": "Figure 2: a lookback on a basket",
    "milstein/fig3": "Figure 3: a barrier call on a basket",
    "milstein/fig4": "Figure 4: a digital on a basket",
    "milstein/digitals": "Three estimators for one digital",
    "exit_times/fig2": "Figure 2: the levels, for the exit from a cube",
    "exit_times/fig3": "Figure 3: the work, for the exit from a cube",
    "greeks/delta": "The delta of a digital on one asset",
    "greeks/basket_delta": "The delta of a digital on three assets",
}
# The claims on which the papers rest, each as an experiment and a part of its wording.
LEADING = (
    ("branching/fig4", "Milstein, with branching: β"),
    ("branching/fig4", "Euler, with branching: kurtosis"),
    ("branching/fig4", "Euler: branching divides"),
    ("branching/fig6", "Antithetic Milstein, with branching: β"),
    ("milstein/fig1", "work ~"),
    ("exit_times/fig2", "Splitting and shift: β"),
)


def cells(claim: Claim) -> str:
    verdict = "" if claim.agrees is None else "agrees" if claim.agrees else "**differs**"
    return f"| {claim.claim} | {claim.measured} | {verdict} |"


def leading(claims: list[Claim]) -> Iterator[str]:
    judged = [claim.agrees for claim in claims if claim.agrees is not None]
    yield "## The main claims\n"
    yield f"Of the papers' {len(judged)} claims, {sum(judged)} agree. These matter most.\n"
    yield "| problem | claim | measured | verdict |\n| --- | --- | --- | --- |"
    for experiment, words in LEADING:
        claim = next(c for c in claims if c.experiment == experiment and words in c.claim)
        problem = PROBLEMS[experiment].partition(": ")[2]
        yield f"| [{problem[0].upper()}{problem[1:]}]({experiment}/figure.png) {cells(claim)}"
    yield ""


def section(title: str, claims: list[Claim], shown: str) -> Iterator[str]:
    yield f"## {title}\n\n![{title}]({shown}/figure.png)\n"
    for experiment in dict.fromkeys(claim.experiment for claim in claims):
        target = experiment.replace("exit_times", "exit").replace("/", "-")
        yield f"### {PROBLEMS[experiment]}\n"
        yield f"`make {target}` draws [the figure]({experiment}/figure.png).\n"
        yield "| claim | measured | verdict |\n| --- | --- | --- |"
        yield from (cells(claim) for claim in claims if claim.experiment == experiment)
        yield ""


INTRODUCTION = f"""\
# Results: three papers, and an experiment of our own

`make figures` runs every experiment and generates this page from the tables. Each folder has the
CSV tables, the records of the runs, the verdicts of `mlmc check`, and the figure.

On a level with the step h, the corrections' mean falls as h^α and their variance as h^β. βd, βc
and p are [the rates of branching]({METHODS}#path-branching). ± is one standard error.

The verdicts follow these rules. The claims are limits and our fits are on finite levels, so a rate
is given {SLACK} to spare.

| claim | it agrees if |
| --- | --- |
| A rate, such as β = 2 | The fit is within {SLACK} plus two standard errors of it |
| The order of the work | The same holds for the slopes of both, over the four smallest ε |
| The kurtosis grows, or stays bounded | Its fitted rate of growth is above {SLACK}, or is not |
| A method divides the work | At the smallest ε, the ratio is above 1, or in the claim's range |
| A spacing has no real gain | Its work is over {NO_GAIN} times that of η = 1 |
| A saving of about some factor | Ours is within a factor of {SAVING} of it |
| Splitting adds about 15% | It adds at most {MOST_EXTRA:.1%} |

A row without a verdict is no claim of a paper's.
[The methods]({METHODS}#where-our-results-differ-from-the-papers) explain the
differences. The two drawings make no claim: [a tree](branching/fig1/figure.png)
(`make branching-fig1`) and [a split path](exit_times/fig1/figure.png) (`make exit-fig1`).
"""

parts = [
    ("Giles and Haji-Ali: path branching", list(branching()), "branching/fig4"),
    ("Giles, Debrabant and Rößler: Milstein estimators", list(milstein()), "milstein/fig1"),
    ("Giles and Bernal: exit times", list(exit_times()), "exit_times/fig2"),
    ("Our own: a digital's delta by branching", list(greeks()), "greeks/delta"),
]
lines = [
    INTRODUCTION,
    *leading([claim for _, claims, _ in parts[:3] for claim in claims]),
    *(line for part in parts for line in section(*part)),
]
(RESULTS / "README.md").write_text("\n".join(lines), encoding="utf-8")
print(f"Wrote {RESULTS / 'README.md'}")
