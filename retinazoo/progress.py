"""How long work reports its progress, without knowing who shows it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Update = Callable[[int, str], None]
Bar = Callable[[str, int], AbstractContextManager[Update]]
"""`with bar(label, total) as update`, then `update(done, note)`."""


def no_bar(_label: str, _total: int) -> AbstractContextManager[Update]:
    return nullcontext(lambda _done, _note: None)
