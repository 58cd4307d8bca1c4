"""Text as Matplotlib and LaTeX read it. In both, mathematics stands between dollar signs."""

import re
import textwrap
import unicodedata

_FORMULA = re.compile(r"((?<!\\)\$.+?(?<!\\)\$)")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_KEPT_SPACE = "\0"
_IN_LATEX = {letter: "\\" + letter for letter in "&%#_{}$"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "–": "--",
    "ε": r"$\varepsilon$",
}
_IN_LATEX |= {
    letter: f"${formula}$"
    for letter, formula in {
        **{"<": "<", ">": ">", "|": "|", "−": "-", "²": "^2", "·": r"\cdot", "×": r"\times"},
        **{"±": r"\pm", "≤": r"\leq", "≥": r"\geq", "√": r"\surd", "∞": r"\infty"},
    }.items()
}
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
_IN_LATEX |= {
    letter: f"$\\{name.capitalize() if letter.isupper() else name}$"
    for letter, name in _GREEK.items()
}


def printable(text: str) -> str:
    """With control characters spelt out, since XML and terminals would act on them."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def literal(text: str) -> str:
    """A user's text, kept from being read as a formula."""
    return printable(text).replace("$", r"\$")


def as_written(text: str, math: bool) -> str:
    """A title or a label. Without `math`, a dollar sign is a dollar sign."""
    if not math:
        return literal(text)
    parts = _FORMULA.split(text)
    parts[::2] = [literal(part.replace(r"\$", "$")) for part in parts[::2]]
    return "".join(parts)


def formulas_in(text: str) -> list[str]:
    return _FORMULA.findall(text)


def wrapped(text: str, width: float) -> str:
    """In lines of about so many letters. No line ends within a formula."""
    whole = _FORMULA.sub(lambda found: found[0].replace(" ", _KEPT_SPACE), text)
    has_formula = bool(formulas_in(text))
    lines = textwrap.fill(
        whole,
        max(int(width), 10),
        break_long_words=not has_formula,
        break_on_hyphens=not has_formula,
    )
    return lines.replace(_KEPT_SPACE, " ")


def in_latex(text: str) -> str:
    """From Matplotlib's notation. Formulas stay as they are, and all else is escaped."""
    parts = _FORMULA.split(text)
    parts[::2] = [
        "".join(_IN_LATEX.get(letter, letter) for letter in part.replace(r"\$", "$"))
        for part in parts[::2]
    ]
    # Two formulas in a row would else begin a displayed one.
    return re.sub(r"(?<!\\)\$\$", "${}$", "".join(parts))
