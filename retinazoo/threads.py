"""Share compiled work, which releases the interpreter's lock, among threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

T = TypeVar("T")


def in_shares(work: Callable[[int, int], T], count: int, threads: int) -> list[T]:
    """`work(start, stop)` for consecutive shares of `count` items, the first on this thread."""
    shares = max(min(threads, count), 1)
    first, *others = pairwise(count * share // shares for share in range(shares + 1))
    if not others:
        return [work(*first)]
    with ThreadPoolExecutor(len(others)) as pool:
        waiting = [pool.submit(work, *share) for share in others]
        return [work(*first), *(one.result() for one in waiting)]


def each_of(work: Callable[[int], T], count: int, threads: int) -> list[T]:
    """`work(number)` for `count` numbers, in order."""
    shares = in_shares(lambda start, stop: [work(x) for x in range(start, stop)], count, threads)
    return [found for share in shares for found in share]
