"""What formats and their exporters write for a limit that is not known."""

import math

from adapters.cases.draft import Branch, Draft

PASSED_OVER = "emergency ratings that are placeholders are passed over"
_MOST_TIMES_THE_RATING = 1.5
"""Up to this, an emergency rating of 999 MW may well be meant."""


def is_placeholder(limit: float) -> bool:
    """Such as 999, 9900, 9999.9 or 10,000. Real limits of 1000 are common."""
    if not 999 <= limit < math.inf:
        return False
    power = 10 ** round(math.log10(limit))
    return power - 1 <= limit < power or (power >= 10_000 and limit in (power, 0.99 * power))


def is_unknown_emergency(limit: float, rating: float) -> bool:
    """Whether an emergency limit is a placeholder that would hide what a real rating shows."""
    is_far_above = limit > _MOST_TIMES_THE_RATING * rating > 0
    return is_far_above and (limit == math.inf or is_placeholder(limit))


def rate_for_emergency(draft: Draft, branch: Branch, *ratings_mw: float) -> None:
    """By the first of these that is given and known."""
    for mw in ratings_mw:
        if is_unknown_emergency(mw, branch.rating_mw):
            draft.remark(branch, PASSED_OVER)
        elif mw > 0:
            branch.emergency_rating_mw = mw
            return
