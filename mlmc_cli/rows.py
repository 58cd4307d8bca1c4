"""The form in which studies hand their results to the output."""

from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]
Tables: TypeAlias = dict[str, list[Row]]  # by the name of the CSV file
