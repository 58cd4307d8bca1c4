"""Help in plain words."""

import re
from typing import Any

from typer.core import TyperCommand


def _plain(text: str) -> str:
    """Without the Python types and the braces that some releases of Typer put around arguments."""
    return re.sub(
        r"\{([A-Z]+)\}|\[(\[[A-Z]+\])\]", r"\1\2", re.sub(r" <(list\[\w+\]|[Pp]ath)>", "", text)
    )


class PlainCommand(TyperCommand):
    """A command whose help is plain text."""

    def get_help(self, ctx: Any) -> str:
        return _plain(super().get_help(ctx))

    def get_usage(self, ctx: Any) -> str:
        return _plain(super().get_usage(ctx))
