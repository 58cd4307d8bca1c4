"""What is known while a spec is read, where no argument could carry it to a plugin's model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import Generic, TypeVar

T = TypeVar("T")


class Ambient(Generic[T]):
    """A mapping from names that holds within a `with` block, for that thread alone."""

    def __init__(self, name: str) -> None:
        self._current: ContextVar[Mapping[str, T]] = ContextVar(name, default=MappingProxyType({}))

    def get(self) -> Mapping[str, T]:
        return self._current.get()

    @contextmanager
    def holding(self, entries: Mapping[str, T]) -> Iterator[None]:
        token = self._current.set(entries)
        try:
            yield
        finally:
            self._current.reset(token)
