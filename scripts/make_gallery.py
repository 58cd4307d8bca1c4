"""Runs the gallery's starters, and writes docs/gallery.md with their pictures."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

import mlmc_cli
from mlmc_cli.cli.tools import EXAMPLES
from mlmc_cli.output.tables import plus_minus

DOCS = Path(__file__).parents[1] / "docs"
_OPENING = """# Gallery

Find a problem like yours, and start from it. `mlmc init NAME` writes its spec to `NAME.yaml`.
Each takes seconds, and its answer stands beside an independent one, which `mlmc check` tests.
The number after ± is the root-mean-square error, with the bias of the time steps in it. In a
picture, bars and bands are 95% intervals, and a black cross is the independent answer.
`make gallery` generates this page.
"""
# The starter, the command that draws its picture, and what to know of it.
_ENTRIES = {
    "dated_barrier": (
        "sweep",
        "A barrier that is watched on dates is worth more than one that is watched always, "
        "because the price can cross it unseen. Most samples here take one step, and only a few "
        "visit all 252 dates.",
    ),
    "autocallable": (
        "sweep",
        "A `path` payoff keeps a `memory`, and updates it on each date. That is enough for "
        "autocallables, cliquets and most other structured notes.",
    ),
    "american": (
        "estimate",
        "With [early exercise](exercise.md), the value lies between what a rule for stopping is "
        "worth and a dual bound. The last panel shows where the rule stops.",
    ),
    "swaption": (
        "estimate",
        "Any `european` or `path` payoff takes `exercise`. Here the short rate both decides the "
        "swap's value and discounts it.",
    ),
    "heston_greeks": (
        "greeks",
        "One command gives the price, delta, gamma and the derivative by every other number. The "
        "rate is a named parameter, so its derivative moves the growth and the discount together.",
    ),
    "calibration": (
        "fit",
        "A [fit](fitting.md) moves the numbers in `vary` until the model meets the data. The calls "
        "of one horizon share their paths.",
    ),
    "far_tail": (
        "sweep",
        "The tool [shifts the noise](rare-events.md) toward the event by itself, so one chance in "
        "a billion costs little more than one in a thousand.",
    ),
    "value_at_risk": (
        "estimate",
        "`statistics` asks for more than the mean. Here they are the loss that is passed in one "
        "month of a hundred, and the mean loss in those months.",
    ),
    "fan": ("estimate", "With `times`, one set of paths gives each statistic as a curve."),
    "yield_curve": (
        "estimate",
        "A [table](tables.md) is a function in every expression. These rates are made up.",
    ),
    "swap_exposure": (
        "estimate",
        "[Definitions](notation.md) name the parts of a long formula. The figure has the "
        "discounted mean of what the swap's payer could lose in a default.",
    ),
    "smile": (
        "sweep",
        "Crashes make puts far below the price worth many times more, which markets quote as a "
        "smile in the volatility.",
    ),
    "ruin": (
        "sweep",
        "Claims are [jumps](jumps.md) at a constant rate. The value is that of 1 paid at ruin.",
    ),
    "gene": (
        "estimate",
        "A model of jumps alone is simulated exactly, event by event.",
    ),
    "repressor": (
        "estimate",
        "[Reactions](notation.md#reactions) are written as chemists write them, each with its "
        "constant of mass action.",
    ),
    "kinetics": (
        "fit",
        "The data here are made up, with noise. `rmse` is the simulation's error, and `data_sd` "
        "is what that noise adds.",
    ),
    "wire": (
        "estimate",
        "An [array](notation.md#arrays) gives one formula to all the points of a stochastic heat "
        "equation.",
    ),
    "neuron": (
        "sweep",
        "A jump with `when` fires as its condition comes to hold, also within a step.",
    ),
    "response_times": (
        "estimate",
        "`exit_cdf` gives the chance of having left a domain by each time, from one set of "
        "paths. `where` picks one of the two answers.",
    ),
    "first_spike": (
        "sweep",
        "With `horizon: inf`, each path runs until it leaves its domain. Below the threshold of "
        "−52 mV the drive alone never gets there, and the noise does.",
    ),
    "escape": (
        "sweep",
        "The time to cross the barrier grows exponentially as the noise falls. `rtol` asks for "
        "the same relative error at every point.",
    ),
    "epidemic": (
        "sweep",
        "Square roots are typed as in the textbook. The outbreak takes off once `beta` is above "
        "`gamma`, and may still die out by chance.",
    ),
    "reaction": (
        "sweep",
        "A `digital` payoff is the probability of an event. The sweep shows it over time.",
    ),
    "laplace": (
        "sweep",
        "`feynman_kac` solves a boundary value problem at one point, with no mesh. The boundary "
        "value may jump, as it does here at two corners.",
    ),
    "flow": (
        "convergence",
        "This is no SDE: [a function of your own](own-levels.md) solves for the pressure on a "
        "mesh, with a sparse solver. In the form `normals`, it gets Sobol points.",
    ),
    "heat": (
        "convergence",
        "Giles and Haji-Ali name stochastic PDEs as an outlook for path branching. The function "
        "here branches its paths as they do.",
    ),
    "nested": (
        "convergence",
        "The payoff is a function of a conditional mean exit time, an outlook of Giles and "
        "Bernal. Each level doubles the inner paths, and halves their step.",
    ),
}


def _entry(name: str, command: str, remark: str) -> Iterator[str]:
    spec = EXAMPLES[name]
    plugins, text = list(spec.parent.glob(f"{name}.py")), spec.read_text("utf-8")
    experiment = mlmc_cli.load(spec, plugins=plugins)
    title = text.partition("title: ")[2].partition("\n")[0]
    first, key = ("fit", "fit") if command == "fit" else ("estimate", "value")
    results = {each: getattr(experiment, each)() for each in dict.fromkeys([first, command])}
    found = results[first].table.iloc[-1]
    known = np.ravel(yaml.safe_load(text)["expect"][key])[-1]
    picture = Path("gallery", f"{name}.png")
    results[command].figure().savefig(DOCS / picture, dpi=130)
    plugin = f" --plugin {name}.py" * len(plugins)
    commands = [f"mlmc {each} {name}.yaml{plugin}" for each in results]
    which = "".join(f" for `{found[key]}`" for key in ("statistic", "key") if key in found)
    which += "".join(f" at t = {found[key]:g}" for key in ("at", "time") if key in found)
    yield f"## {title}\n\n{textwrap.fill(remark, 100)}\n"
    yield f"```yaml\n# {name}.yaml\n{text}```\n"
    for path in sorted(set(spec.parent.glob(f"{name}.*")) - {spec}):
        yield f"`mlmc init` also writes [{path.name}](../mlmc_cli/examples/{path.name}).\n"
    yield "```sh\n" + "\n".join(commands) + "\n```\n"
    yield (
        f"The answer{which} is {plus_minus(found['value'], found['rmse'])}, and the independent "
        f"one {float(known):.7g}.\n"
    )
    yield f"![{title}]({picture.as_posix()})\n"


if __name__ == "__main__":
    (DOCS / "gallery").mkdir(exist_ok=True)
    parts = [part for name, entry in _ENTRIES.items() for part in _entry(name, *entry)]
    (DOCS / "gallery.md").write_text("\n".join([_OPENING, *parts]), encoding="utf-8")
