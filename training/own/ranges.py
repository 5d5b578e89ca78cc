"""Which values of a deep picture are black and white. Files seldom say, so the values must tell."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from training.own.unreadable import SAVE_SHALLOW, Unreadable

# What 8, 10, 12, 14 and 16 bits reach.
WHITES = 255, 1023, 4095, 16383, 65535
# Resampling and sharpening leave values this far outside their range.
OVERSHOOT = 0.1
# A picture that stays under this share of white may as well belong to a narrower range.
FAINTEST = 1 / 16
# In linear light with highlights, the median lies under this share of the peak's range.
HDR_MEDIAN = 1 / 64
# Values that a quantile is taken from, in a large picture.
MOST_SORTED = 2**22


class Range(NamedTuple):
    black: int
    white: int

    def __str__(self) -> str:
        return f"{self.black:,} to {self.white:,}"


SIXTEEN_BITS = Range(0, 65535)
# By the name of a number type, such as "uint16".
UsualRanges = Mapping[str, Range]


def unclear(values: NDArray[Any], why: str) -> Unreadable:
    return Unreadable(f"its values run from {values.min():g} to {values.max():g}, {why}. {SAVE_SHALLOW}")


def lit_quantile(values: NDArray[Any], share: float) -> float:
    """Of the values above zero, so that a black background does not count."""
    some = values[:: values.size // MOST_SORTED + 1]  # Whole rows.
    lit = some[some > 0]
    return float(np.quantile(lit, share, method="nearest")) if lit.size else 0


def is_faint(values: NDArray[Any], white: int) -> bool:
    """A few hot pixels do not count. Floats up to 1 have no narrower range, so they need only be visible."""
    least = white * FAINTEST if white > 1 else 1 / 255
    return 0 < lit_quantile(values, 0.999) < least


def signed_range(values: NDArray[Any]) -> Range:
    """Other negative values are measurements, such as Hounsfield units or standard scores."""
    low, high = float(values.min()), float(values.max())
    if values.dtype.kind == "f":
        if OVERSHOOT < -low <= 1 + OVERSHOOT and high <= 1 + OVERSHOOT:
            return Range(-1, 1)
    else:
        limits = np.iinfo(values.dtype)
        if low <= limits.min / 4 and high >= limits.max / 4:
            return Range(limits.min, limits.max)
    raise unclear(values, "so which of them is black is unknown")


def own_range(values: NDArray[Any]) -> Range:
    """The narrowest common range that holds the values."""
    if not np.isfinite(values).all():
        raise Unreadable("it holds NaN or infinite values. Replace them with numbers")
    if values.dtype.kind == "f":
        whole = bool((values == values.round()).all())
        whites = [1, *WHITES]
    else:
        whole = True
        most = np.iinfo(values.dtype).max
        whites = [*(white for white in WHITES if white < most), most]
    reach = values.max() / (1 if whole else 1 + OVERSHOOT)
    white = next((white for white in whites if reach <= white), None)
    if white is None:
        raise unclear(values, "so which of them is white is unknown")
    if values.min() < -OVERSHOOT * max(values.max(), 1):
        return signed_range(values)
    if not whole and white > 1 and lit_quantile(values, 0.5) < white * HDR_MEDIAN:
        raise unclear(values, "mostly near the bottom, as in HDR that is not yet tone-mapped")
    return Range(0, white)


def usual_ranges(found: Iterable[tuple[str, Range]]) -> UsualRanges:
    """For each number type, the range that at least half of its pictures have. Of two, the wider."""
    counts = Counter(found)
    totals = Counter(kind for kind, _ in counts.elements())
    narrowest_first = sorted(counts, key=lambda entry: entry[1].white - entry[1].black)
    return {kind: own for kind, own in narrowest_first if 2 * counts[kind, own] >= totals[kind]}


def belongs_to(values: NDArray[Any], own: Range, usual: Range) -> bool:
    """Whether this may be a dull picture of the usual range: not if it is clipped at its own, or would vanish."""
    inside = usual.black <= own.black and own.white <= usual.white
    clipped = values.min() == own.black != usual.black or values.max() == own.white != usual.white
    return inside and not clipped and usual.white < 255 * own.white


def range_of(values: NDArray[Any], usual: Range | None) -> Range:
    """`usual` is that of the pictures around it, which keeps a dark one dark."""
    chosen = own_range(values)
    if usual and belongs_to(values, chosen, usual):
        chosen = usual
    if chosen.black == 0 and is_faint(values, chosen.white):
        raise unclear(values, f"so it is nearly black unless its range is other than {chosen}")
    return chosen
