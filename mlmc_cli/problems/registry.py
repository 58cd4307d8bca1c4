"""The names that a spec may use for models, schemes, payoffs and estimators."""

import inspect
import re
from typing import Any, ClassVar, Generic, TypeVar

from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.problems.fields import Section, clean_word, read_text, squashed

_KNOWN_AS = {
    (kind, squashed(word)): f"Write {ours}."
    for kind, words, ours in (
        (
            "model",
            "black_scholes black_scholes_merton bs bsm lognormal geometric_brownian_motion",
            "model: gbm",
        ),
        ("model", "vasicek ou", "model: ornstein_uhlenbeck"),
        ("model", "wiener bm brownian_motion bachelier ddm", "model: brownian"),
        ("model", "cox_ingersoll_ross square_root", "model: cir"),
        (
            "model",
            "cev sabr local_vol hull_white",
            "model: custom, with its state, drift and diffusion",
        ),
        (
            "payoff",
            "call european_call european_option plain_vanilla",
            "type: vanilla, with a strike",
        ),
        ("payoff", "basket spread", "type: vanilla, with an underlying such as mean(x) or x1 - x2"),
        ("payoff", "autocallable cliquet", "type: path; see mlmc init --example autocallable"),
        ("payoff", "put european_put", "type: vanilla, with side: put and a strike"),
        (
            "payoff",
            "binary cash_or_nothing probability",
            "type: digital, with a set such as x > 100",
        ),
        (
            "payoff",
            "first_passage first_passage_time hitting_time",
            "type: exit_time, with a domain",
        ),
        (
            "payoff",
            "quantile var variance std percentile value_at_risk cvar shortfall expected_shortfall",
            "type: european with a value, and statistics: [variance, quantile(0.99)] at the top "
            "level",
        ),
        (
            "payoff",
            "steady_state long_run ergodic equilibrium invariant",
            "type: stationary, with a value",
        ),
        (
            "payoff",
            "american bermudan",
            "type: vanilla, with exercise: american or the number of dates",
        ),
        (
            "payoff",
            "swing",
            "type: vanilla with exercise, for one right. Several rights are not supported",
        ),
        ("model", "merton76 jump_diffusion merton_jump_diffusion", "model: merton"),
        (
            "model",
            "kou hawkes poisson compound_poisson gillespie ssa reactions reaction_network lif",
            "model: custom, with jumps: [{rate: 2, update: {y: y + 1}}]",
        ),
        (
            "scheme",
            "ssa gillespie direct tau_leaping tau_leap",
            "scheme: auto. Jumps alone are simulated exactly",
        ),
        ("estimator", "ssa gillespie direct exact", "estimator: events"),
        (
            "estimator",
            "importance importance_sampling",
            "nothing: rare events are found by themselves",
        ),
        ("estimator", "tau_leaping tau_leap leaping", "estimator: leaps"),
        ("payoff", "time_average", "type: path with integral(x)/horizon, or type: stationary"),
        (
            "model",
            "variance_gamma nig cgmy levy",
            "its larger jumps as jumps of a custom model. Infinitely many jumps are not supported",
        ),
        ("payoff", "mean expectation terminal", "type: european, with a value"),
        ("scheme", "sriw1 sosri sra1 srk heun euler_heun rk4 runge_kutta qe", "scheme: auto"),
        ("scheme", "euler_maruyama em", "scheme: euler"),
    )
    for word in words.split()
}


class Entry(Section):
    """A class whose fields are its entries in the spec, and whose `name` selects it."""

    name: ClassVar[str]
    registry: ClassVar["Registry[Any]"]

    @classmethod
    def summary(cls) -> str:
        return " ".join(inspect.cleandoc(cls.__doc__ or "").split("\n\n")[0].split())

    @classmethod
    def built_in(cls) -> bool:
        return cls.__module__.startswith("mlmc_cli.")

    def as_section(self) -> dict[str, Any]:
        return {
            self.registry.selector: self.name,
            **self.model_dump(mode="json", exclude_none=True, by_alias=True),
        }


E = TypeVar("E", bound=Entry)


class Registry(Generic[E]):
    """The entries of one kind, such as all models, by the names that a spec gives them."""

    def __init__(self, kind: str, selector: str = "type") -> None:
        self.kind, self.selector = kind, selector
        self.entries: dict[str, type[E]] = {}

    def lookup(self, name: Any) -> type[E]:
        word = clean_word(read_text(name))
        if word not in self.entries:
            remedy = self._remedy(word)
            raise SpecError(f"Unknown {self.kind} {excerpt(name)}. {remedy}", self.selector)
        return self.entries[word]

    def _remedy(self, word: str) -> str:
        if known := _KNOWN_AS.get((self.kind, squashed(word))):
            return known
        bare = re.sub("(process|model|payoff|option)$", "", squashed(word))  # a class's name
        if same := [name for name in self.entries if squashed(name) == bare]:
            return f"Write {self.selector}: {same[0]}."
        return _KNOWN_AS.get((self.kind, bare)) or suggestion(word, self.entries)

    def read(self, section: Any) -> E:
        """An entry from its section of a spec, or from its name alone."""
        entries = dict(section) if isinstance(section, dict) else {self.selector: section}
        if self.selector not in entries:
            raise SpecError(f"'{self.selector}' is missing. {suggestion('', self.entries)}")
        return self.lookup(entries.pop(self.selector)).model_validate(entries)


# A built-in that is not listed here came later than plugins did, and gives way to one of its name.
_RESERVED = {
    "model": "brownian cir clark_cameron custom gbm heston ornstein_uhlenbeck",
    "payoff": "asian barrier cdf digital european exit_time feynman_kac lookback vanilla",
    "scheme": "antithetic_milstein euler milstein",
    "estimator": "branching bridge conditional plain splitting",
}


def register(entry: type[E]) -> type[E]:
    """A class decorator that makes a model, scheme, payoff or estimator known by its `name`."""
    name, kind, entries = clean_word(entry.name), entry.registry.kind, entry.registry.entries
    holder = entries.get(name, entry)
    gives_way = holder.built_in() and name not in _RESERVED[kind].split()
    if holder.__module__ != entry.__module__ and not gives_way:
        raise SpecError(f"The {kind} '{name}' exists already. Choose another name.")
    entries[name] = entry
    return entry
