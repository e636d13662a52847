"""Sequences of frames that a stimulus shows more than once.

Single frames say little, since a bar or a two-valued flicker has few of them. So frames are
compared in windows of successive runs, where a run is a frame for as long as it stays on. A blank
screen or a held frame is one run, however long it lasts.
"""

import zlib
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from retinazoo.data.lazy_movie import chunks

WINDOW = 32  # runs: some 64 bits of two-valued noise
FEW_FRAMES = 4  # with no more distinct frames than this, the lengths of the runs tell them apart
_NEW = 0.9  # the share of running noise that must occur nowhere else
_LEAST_SHARE = 0.01  # of the stimulus that is frozen


@dataclass(frozen=True)
class Stretches:
    """The frozen stretches of a sequence of frames."""

    repeats: Int[np.ndarray, "repeat frame"]
    """The places of the frames of each whole showing."""
    frozen: Bool[np.ndarray, " place"]
    """True throughout every showing, whole or not."""


def frame_codes(movies: np.ndarray) -> Int[np.ndarray, "trial frame"]:
    """A checksum of each frame of (trial, frame, height, width)."""
    codes = np.empty(movies.shape[:2], np.int64)
    for chunk in chunks(movies):
        codes[chunk] = [zlib.crc32(frame) for frame in np.ascontiguousarray(movies[chunk])]
    return codes


def runs_of(codes: np.ndarray, by_length: bool) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the runs, and a token for each."""
    edges = np.append(np.flatnonzero(np.diff(codes, prepend=-1)), len(codes))
    return edges, codes[edges[:-1]] + by_length * (np.diff(edges) << 32)


def window_hashes(tokens: np.ndarray, size: int) -> np.ndarray:
    """A 64-bit hash of every `size` successive tokens."""
    hashes = np.zeros(max(len(tokens) - size + 1, 0), np.uint64)
    for offset in range(size):
        hashes ^= tokens[offset : offset + len(hashes)].astype(np.uint64)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return hashes


def covered(starts: np.ndarray, stops: np.ndarray, length: int) -> np.ndarray:
    """Whether each of `length` places lies in one of the spans."""
    opened, closed = (np.bincount(x.clip(0, length), minlength=length + 1) for x in (starts, stops))
    return (opened - closed).cumsum()[:length] > 0


def _agreement(values: np.ndarray, starts: np.ndarray, step: int, most: int) -> int:
    """For how many steps from `starts` the values agree, while two or more are in range."""
    places = starts[:, None] + step * np.arange(max(most, 0))
    inside = (places >= 0) & (places < len(values))
    found = values[places.clip(0, len(values) - 1)]
    largest = np.where(inside, found, -1).max(axis=0)
    agree = ((found == largest) | ~inside).all(axis=0) & (inside.sum(axis=0) > 1)
    return int(np.append(agree, False).argmin())


def _growth(
    values: np.ndarray, starts: np.ndarray, stops: np.ndarray, room: int
) -> tuple[int, int]:
    """How far the spans agree before their starts and after their stops, by `room` in all."""
    before, after = _agreement(values, starts - 1, -1, room), _agreement(values, stops, 1, room)
    if before == room:  # adjoining showings open the recording, so only their end is marked
        before -= after
    return before, min(after, room - before)


def _in_whole_showings(anchors: np.ndarray, recurring: np.ndarray) -> np.ndarray:
    """Without those in a showing that was broken off, which would cut the others short too."""
    breaks = np.concatenate([[-1], np.flatnonzero(~recurring), [len(recurring)]])
    following = breaks.searchsorted(anchors)
    reach = np.stack([anchors - breaks[following - 1], breaks[following] - anchors])
    # Where showings adjoin, only the first has a break before it, and the last one after it.
    apart = np.diff(following) > 0
    whole = np.ones(len(anchors), dtype=bool)
    for side, ends in zip(reach, (np.append(True, apart), np.append(apart, True)), strict=True):
        whole &= ~ends | (side >= np.quantile(side[ends], 0.5, method="lower") - WINDOW // 2)
    return anchors[whole]


def find_stretches(codes: Int[np.ndarray, " place"]) -> Stretches | None:
    """The one sequence that recurs among frames that are otherwise new, if there is one."""
    edges, tokens = runs_of(codes, by_length=len(np.unique(codes)) <= FEW_FRAMES)
    windows = window_hashes(tokens, WINDOW)
    _, kinds, counts = np.unique(windows, return_inverse=True, return_counts=True)
    showings = counts[kinds]
    if not (showings > 1).any():
        return None
    # Most of the windows that recur do so once for each frozen stretch. Grow one of them.
    count = np.bincount(showings[showings > 1]).argmax()
    usual = np.flatnonzero(showings == count)
    middle = usual[len(usual) // (2 * count)]  # of the first showing
    anchors = np.flatnonzero(kinds == kinds[middle])
    anchors = _in_whole_showings(anchors, showings > max(count / 2, 1))
    if len(anchors) < 2 or (spacing := int(np.diff(anchors).min())) <= WINDOW:
        return None
    inner = tokens[1:-1]  # the ends of the recording may cut the first and the last run short
    before, after = _growth(inner, anchors - 1, anchors - 1, spacing)
    if before + after < WINDOW:
        return None

    # The runs at either end may go on into the running noise, so those are grown frame by frame.
    runs = anchors[:, None] + np.arange(1 - before, after - 1)
    runs = runs[(runs[:, 0] > 0) & (runs[:, -1] < len(tokens) - 1)]
    if len(runs) < 2:
        return None
    lengths = np.diff(edges)[runs].min(axis=0)  # a frame that came late held the one before it
    within = np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)
    starts, stops = edges[runs[:, 0]], edges[runs[:, -1] + 1]
    room = int((starts[1:] - stops[:-1]).min())
    lead, tail = _growth(codes, starts, stops, room)
    repeats = np.hstack(
        [
            starts[:, None] + np.arange(-lead, 0),
            edges[runs].repeat(lengths, axis=1) + within,
            stops[:, None] + np.arange(tail),
        ]
    )
    frozen = covered(starts - lead, stops + tail, len(codes))
    # Showings that were cut short are known by their windows.
    first_showing = windows[runs[0, 0] - 1 : runs[0, -1] + 3 - WINDOW]
    shown = np.flatnonzero(np.isin(windows, first_showing))
    frozen |= covered(edges[shown + 1] - 1, edges[shown + WINDOW - 1] + 1, len(codes))
    repeats = repeats[(repeats[:, 0] >= 0) & (repeats[:, -1] < len(codes))]

    running = ~frozen[edges[: len(windows)]] & ~frozen[edges[WINDOW:] - 1]
    if (
        len(repeats) < 2
        or repeats.size < _LEAST_SHARE * len(codes)
        or len(np.unique(first_showing)) < len(first_showing) / 2
        or not running.any()
        or np.mean(showings[running] == 1) < _NEW
    ):
        return None
    # A stimulus with few frames can repeat itself by chance, but not on a schedule.
    cycles = np.diff(repeats[:, 0])
    scheduled = len(cycles) > 1 and np.mean(np.abs(cycles / np.median(cycles) - 1) < 0.02) > 0.6
    apart = np.mean(~np.isin(np.unique(codes[repeats[0]]), codes[~frozen])) > _NEW
    return Stretches(repeats, frozen) if scheduled or apart else None
