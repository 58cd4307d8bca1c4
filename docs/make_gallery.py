"""Runs the gallery's starters, and writes docs/gallery.md with their pictures."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import mlmc_cli
from mlmc_cli.cli.tools import EXAMPLES
from mlmc_cli.output.digits import plus_minus
from mlmc_cli.output.figures import rendered

DOCS = Path(__file__).parent
_OPENING = """# Gallery

Find a problem like yours, and start from it. `mlmc init NAME` writes its spec to `NAME.yaml`.
Each takes seconds, and its answer stands beside an independent one, which `mlmc check` tests.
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
    "heston_greeks": (
        "greeks",
        "One command gives the price, delta, gamma and the derivative by every other number. The "
        "rate is a named parameter, so its derivative moves the growth and the discount together.",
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
}


def _entry(name: str, command: str, remark: str) -> Iterator[str]:
    text, experiment = EXAMPLES[name].read_text("utf-8"), mlmc_cli.load(EXAMPLES[name])
    title = text.partition("title: ")[2].partition("\n")[0]
    found, checked = experiment.estimate().table.iloc[-1], experiment.check().table.iloc[-1]
    picture = Path("gallery", f"{name}.png")
    (DOCS / picture).write_bytes(rendered(getattr(experiment, command)().figure(), "png"))
    commands = "".join(
        f"mlmc {each} {name}.yaml\n" for each in dict.fromkeys(["estimate", command])
    )
    at = f" at t = {found['at']:g}" if "at" in found else ""
    yield f"## {title}\n\n{textwrap.fill(remark, 100)}\n"
    yield f"```yaml\n# {name}.yaml\n{text}```\n\n```sh\n{commands}```\n"
    yield (
        f"The answer{at} is {plus_minus(found['value'], found['rmse'])}, and the independent one "
        f"{(checked['low'] + checked['high']) / 2:.7g}.\n"
    )
    yield f"![{title}]({picture.as_posix()})\n"


if __name__ == "__main__":
    (DOCS / "gallery").mkdir(exist_ok=True)
    parts = [part for name, entry in _ENTRIES.items() for part in _entry(name, *entry)]
    (DOCS / "gallery.md").write_text("\n".join([_OPENING, *parts]), encoding="utf-8")
