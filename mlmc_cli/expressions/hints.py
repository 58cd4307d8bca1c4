"""Expressions as other languages and textbooks write them."""

import re
from collections.abc import Iterable, Sequence

from mlmc_cli.errors import suggestion

_SAME_FUNCTION = {
    **dict.fromkeys(("maximum", "fmax", "pmax", "Max"), "max"),
    **dict.fromkeys(("minimum", "fmin", "pmin", "Min"), "min"),
    **dict.fromkeys(("where", "ifelse"), "if"),
    **dict.fromkeys(("fabs", "absolute", "Abs"), "abs"),
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("sgn", "signum"), "sign"),
    **dict.fromkeys(("ndtr", "pnorm", "Phi", "Φ"), "normcdf"),
    **{"power": "pow", "Exp": "exp", "Log": "log", "Sqrt": "sqrt"},
}
REFRACTORY = (
    "Add a component last, with update: {v: 0, last: t}, and multiply the drift and diffusion by "
    "(t > last + 0.1)"
)
_POISSON = "A Poisson term goes in the model's jumps, as in jumps: [{rate: 2, update: {x: x + 1}}]"
_OWN_FUNCTION = (
    "One of your own goes at the top level, in define: {f(u): exp(-u)}, or in tables: {f: "
    "{points: [0, 1], values: [2, 3]}}"
)
_OTHER_LAW = (
    "The draws are normal(mean, sd), uniform(low, high) and exponential(mean). For another law, "
    "add some up, or put uniform(0, 1) into its quantile function, which may be a table"
)
_FUNCTION_HINTS = {
    **dict.fromkeys(("integral", "highest", "lowest"), "It works in a payoff of type path"),
    **dict.fromkeys(
        ("normal", "uniform", "exponential"),
        "The draws normal(mean, sd), uniform(low, high) and exponential(mean) work in the state of "
        "a custom model, and in a jump's update",
    ),
    **dict.fromkeys(
        ("var", "Var", "variance", "std", "sd", "quantile", "percentile", "median", "sort"),
        "Write the quantity alone, and add statistics: [variance, sd, quantile(0.9)] at the top "
        "level",
    ),
    **dict.fromkeys(
        ("cov", "corrcoef", "cor", "skew", "skewness", "kurtosis", "moment"),
        "Name an output for each moment, as in value: {a: x1, b: x2, ab: x1*x2}",
    ),
    **dict.fromkeys(("poisson", "Poisson"), _POISSON),
    **dict.fromkeys(("Exponential", "rexp", "randexp", "expovariate"), "Write exponential(mean)"),
    **dict.fromkeys(
        ("gamma", "Gamma", "beta", "pareto", "weibull", "binomial", "geometric"), _OTHER_LAW
    ),
    **dict.fromkeys(
        ("piecewise", "select", "Piecewise", "switch", "case"),
        "Write if(t < 0.5, a, b), or a table with interpolation: previous",
    ),
    "lognormal": "In a jump's update or a start, write exp(normal(mean, sd))",
    **dict.fromkeys(
        ("bernoulli", "choice"), "In a jump's update or a start, write (uniform(0, 1) < p)"
    ),
    **dict.fromkeys(
        ("interp", "curve", "surface", "spline", "lookup", "TimedArray"),
        "Write tables: {f: {points: [0, 1], values: [2, 3]}} at the top level, and then f(t)",
    ),
    **dict.fromkeys(
        ("heaviside", "step", "H", "indicator", "I"), "A comparison is 1 or 0: write (x > 0)"
    ),
    **dict.fromkeys(("relu", "pos"), "Write max(x, 0)"),
    **dict.fromkeys(("clip", "clamp"), "Write min(max(x, low), high)"),
    **dict.fromkeys(
        ("average", "avg"),
        "Write mean(x) over components, or integral(x)/horizon in a payoff of type path",
    ),
    **dict.fromkeys(
        ("randn", "rand"),
        "Noise goes in diffusion, and a jump or a start draws normal(mean, sd) or uniform(low, "
        "high)",
    ),
    **dict.fromkeys(
        ("xi", "ξ", "eta", "η", "W", "B", "noise"),
        "For noise, write only its coefficient, in diffusion. Any other function is written out",
    ),
    **dict.fromkeys(
        ("N", "Normal", "gauss", "U", "Uniform"),
        "A random start is normal(mean, sd) or uniform(low, high), and N(d) is normcdf(d)",
    ),
    **dict.fromkeys(
        ("logical_and", "logical_or", "logical_not", "all", "any"),
        "Join conditions with and, or and not. For all components, write max(x) < 1 or min(x) > 1",
    ),
    **dict.fromkeys(("int", "trunc"), "A comparison is 1 or 0 already, and floor(x) rounds down"),
    **dict.fromkeys(("sigmoid", "expit", "logistic"), "Write 1/(1 + exp(-x))"),
    **dict.fromkeys(("square", "abs2"), "Write x^2"),
    **dict.fromkeys(
        ("roll", "diff", "laplacian", "gradient", "circshift"),
        "Write it for one element, as in u[i]: u[i - 1] - 2*u[i] + u[i + 1], with ends: {u: wrap}",
    ),
    **dict.fromkeys(
        ("zeros", "ones", "full", "fill"), "One number serves all elements, as in u[1..N]: 0"
    ),
    **dict.fromkeys(("array", "asarray"), "A vector is a list in parameters, as in w: [0.4, 0.6]"),
    **dict.fromkeys(("cumsum", "cumprod"), "Write sum(w[k] for k in 1..i), or prod(...)"),
    **dict.fromkeys(("matmul", "inner", "sumproduct", "SUMPRODUCT"), "Write sum(w*x)"),
    **dict.fromkeys(("size", "length", "numel"), "Write len(w)"),
    **dict.fromkeys(
        ("hill", "hillr", "mm", "mmr"),
        "Define it, as in define: {'hill(X, v, K, n)': v*X^n/(X^n + K^n)}",
    ),
    "cbrt": "Write sign(x)*abs(x)^(1/3)",
    "cot": "Write 1/tan(x)",
    "hypot": "Write sqrt(a^2 + b^2)",
    "expm1": "Write exp(x) - 1",
    "log1p": "Write log(1 + x)",
    "mod": "Write x - y*floor(x/y)",
    "round": "Write floor(x + 0.5)",
}
# Libraries name variants after these, as with nanvar, PoissonInput and standard_normal.
_FAMILIES = (
    *("interp", "curve", "surface", "spline"),
    *("cov", "var", "std", "quantile", "percentile", "median", "poisson"),
    *("lognormal", "normal", "uniform", "exponential", "rand"),
)
_DIFFERENTIAL = (
    "Write only the coefficients: for dX = -X*dt + 0.5*dW, that is drift: {X: -X} and "
    "diffusion: {X: 0.5}"
)
_TOKEN_HINTS = {
    ",": "Write decimals with a point and no thousands separator, as in 0.2 or 10000",
    "%": "Write a percentage as a fraction, such as 0.2 for 20%",
    **dict.fromkeys(("=", "==", "!="), "Compare with <, <=, > or >="),
    "|": "Write abs(x) for |x|, and 'or' between conditions",
    "&": "Write 'and' between conditions",
    "?": "Write if(condition, a, b)",
    "!": "Write 'not' before a condition",
    "{": "Use round brackets, and write (x > 1) for an indicator",
}
# Whole forms, whose first bad token would lead to the wrong remedy. The first that fits is shown.
_FORM_HINTS = {
    r"\bd[NJ](_?t)?\b": _POISSON,
    r"(unless |not_)refractory": REFRACTORY,
    r"\.(std|var|quantile|median)\(|\b(Var|V|Cov)\[": _FUNCTION_HINTS["var"],
    r"\[(?![:, ]+-1\])[^\]]*:[^\]]*\]": (
        "There are no slices. Write one element with the index i, as in u[i - 1], or a sum as in "
        "sum(u[k] for k in 2..N)"
    ),
    r"\[[^\]]*%[^\]]*\]": "For a ring, write u[i + 1] alone, and give the model ends: {u: wrap}",
    r"\w\s*@\s*\w": "Write sum(w*x) for the product of two vectors",
    r"\b(linspace|arange|(?<!in )range|seq|LinRange)\(|^\s*[\d.]+:[\d.]+(:[\d.]+)?\s*$": (
        "Give a range as {from: 0, to: 1, count: 11}, or count the times, as in times: 10. In an "
        "array, write a formula in its index i"
    ),
    r"(?i)\w\.(csv|tsv|txt|dat|xlsx?)\b|read_csv|loadtxt": (
        "A file is a table: write tables: {f: {file: f.csv}} at the top level, and then f(t)"
    ),
    r"\b(normal|uniform|exponential)\([^()]*\w\s*=[^=]|\b(rand|randn|randexp)\(\w+\(": (
        "Write normal(mean, sd), uniform(low, high) or exponential(mean), with no keywords"
    ),
    r"\bt\s*==|(?<!for )\bt\s+in\b": "For fixed times, give the jump at: [0.5] in place of when",
    r"^\s*\w+\s*[-+]=": "Give the new value itself, as in update: {x: x + 1}",
    r"\bd\w+\s*(/\s*dt\s*)?=[^=]|[\d)] *d[WB](_?t|_?\d)?\b": _DIFFERENTIAL,
    r"\blambda\b[\w\s,]*:|->|@|^\s*\w+!?\([\w\s,]*\)\s*=[^=]": (
        "Write the formula alone, in the state's names and t, as in -x + sin(t)"
    ),
    r"\?.*:": "Write if(condition, a, b)",
    r"(?<!\|)\|[^|<>]+\|(?!\|)": "Write abs(x) for |x|",
    r"\.astype\(|\b([fF]loat\d*|bool|(greater|less)(_equal)?)\("
    r"|\b(1_?[({\[]|I_?[{\[])[^()]*[<>]|\U0001d7d9": (
        "A comparison is 1 or 0 already: write (x > 100)"
    ),
    r"\b(?:E|mean|P|Pr)\[": (
        "Write only what is inside the brackets: its mean, or its chance, is what is estimated"
    ),
    r"(?i)\b(max|min|exp|log|sqrt|abs|sin|cos)\(?[\[{]|\]\^?[+⁺₊]": (
        "Use round brackets alone, as in max(x - 100, 0)"
    ),
    r"\b(sin|cos|tan|log)(\^2|²)": r"Write \1(x)^2",
    r"\b(\d+\.\d*)[fd]0\b": r"Write \1 alone",
    r"\w(\+\+|--)\s*$": "Give the new value itself, as in update: {n: n - 1}",
    r"\.(mean|sum|max|min)\(": r"Write it as a function, as in \1(x)",
    r"[^\d]\.[-+*/^(<>]": "Leave out the dots: operators and functions apply to each element",
    r"\\[a-z]": "Write it without LaTeX, as in sqrt(x), a/b and sigma*x",
    r"\[[:, ]*(-1|end)\]": (
        "A payoff sees the final state already: write x. Components are x1, x2, ..."
    ),
    r"\b(log|ln)\([^(),]+,[^(),]+\)": "Write log(x)/log(b) for the base b",
    r"[\w)]\s*%\s*[\w(]": "Write x - y*floor(x/y) for a remainder, and 0.2 for 20%",
    r"^(?!.*\bfor\b).*\w\s+in\s*[(\[]|∈": "Write an interval as -1 < x < 1",
    r"(?i)^(daily|weekly|monthly|quarterly|annual|annually|yearly)$": (
        "Give the number of dates up to the horizon, such as 12 for monthly dates in a year"
    ),
    r"(?i)^(continuous|floating|none)$": r"For \1, leave the key out",
    r"\w'\(|∂|∇": "Work the derivative out, and write its formula",
    "√": "Write sqrt(x) for √x",
    "∫": "Write integral(u), in a payoff of type path",
    r"\wπ|π\w": "Write each product with *, as in 2*pi*t",
    r"^\s*([\d.]+)\s*([DWMYdwmy]|m?s|min|yrs?|(second|hour|day|week|month|year)s?)\s*$": (
        r"Write \1*\2 for a product. A number takes no unit: with rates per year, six months are "
        "0.5, and 30 days are 30/365"
    ),
}
_MODULE = re.compile(
    r"\b(?:np|numpy|[mM]ath|jnp|torch|linalg|scipy|sp|special|stats|sympy|random|rng)\.(?=[^\W\d])|\bstd::"
)
_SPELLINGS = {"&&": " and ", "||": " or ", "⁺": "^+", "₊": "^+", "norm.cdf": "normcdf"}


def in_our_words(text: str) -> str:
    """What has one meaning is accepted."""
    text = _MODULE.sub("", text)
    for theirs, ours in _SPELLINGS.items():
        text = text.replace(theirs, ours)
    return text


def our_function(name: str) -> str:
    return _SAME_FUNCTION.get(name, name)


def form_hint(text: str) -> str:
    """For a text that could not be read."""
    start = _MODULE.sub("", text[:500])  # some patterns take quadratic time
    for form, hint in _FORM_HINTS.items():
        if found := re.search(form, start):
            return found.expand(hint)
    return ""


def function_hint(name: str, functions: Sequence[str], names: Iterable[str], argument: str) -> str:
    """`argument` is the first few tokens in the call's brackets."""
    if name in names and argument.startswith("t-"):
        return "Delays are not supported: an expression sees the current state alone"
    if name in names and argument[:1].isdigit():
        return (
            f"For its value at some times, write {name} alone, and times: [0.5, 1] in the payoff. "
            f"For a product, write {name}*(...)"
        )
    if name in names:
        return f"Write {name} alone for its current value, or {name}*(...) for a product"
    family = next((each for each in _FAMILIES if each in name.lower()), "")
    # Functions that differ by a letter are other mathematics, so only another order is a slip.
    same = [each for each in functions if sorted(each) == sorted(name.lower())]
    if same and name not in _FUNCTION_HINTS:
        return f"Did you mean '{same[0]}'?"
    if hint := _FUNCTION_HINTS.get(name) or _FUNCTION_HINTS.get(family):
        return hint
    own = _OTHER_LAW if "normal" in functions else _OWN_FUNCTION
    return f"The functions are: {', '.join(functions)}. {own}"


def name_hint(name: str, names: Iterable[str]) -> str:
    known = [each for each in names if each not in ("pi", "e", "horizon")]
    if name == "dt" or re.fullmatch(r"d[WBZ]\w*", name):
        return _DIFFERENTIAL
    if name in ("i", "j"):
        return (
            "An index is known under a key such as u[i], in a jump with for: 1..N, and in "
            f"sum(... for {name} in 1..N)"
        )
    if name == "xi":
        return "For noise, write only its coefficient, in diffusion. A number goes in parameters"
    if name == "T":
        return "The final time is called horizon, and the running time t"
    if final := next(
        (each for each in known if name in (f"{each}_T", f"{each}T", f"{each}_t")), None
    ):
        return f"Write {final} alone"
    if "x1" in known and re.fullmatch(r"[SXYyu]_?[Tt]?|([SXu]_?|x_)[1-9]\d*|price", name):
        return "This model's state is called x, and its components x1, x2, ..."
    if any(name.lower() in (f"{each.lower()}0", f"{each.lower()}_0") for each in known):
        return (
            f"For a starting value, add parameters: {{{name}: ...}}, and use that name in both "
            "places"
        )
    if "t" not in known and re.fullmatch(r"[xsv]|x[1-9]\d*", name):
        return (
            "A number cannot use the state. For a named formula of it, write define at the top "
            f"level, as in define: {{twice: 2*{name}}}"
        )
    return f"{suggestion(name, known)} A number of your own goes in parameters: {{{name}: ...}}"


def token_hint(before: str, token: str, after: str, wanted: str) -> str:
    if token == "[" and not before[-1:].isalnum():
        return "A vector is a list in parameters, as in w: [0.4, 0.6]. Use its name here"
    if token == "[":
        number = int(after) if after.isdigit() and len(after) < 5 else 1
        return (
            f"Components have names, counted from 1: write x{number + 1} for Python's "
            f"{before}[{number}]"
        )
    if (before[-1:].isalnum() or before == ")") and (token[:1].isalnum() or token == "("):
        return f"Write {before}*{token} for a product"
    return _TOKEN_HINTS.get(token, f"Expected {wanted}")
