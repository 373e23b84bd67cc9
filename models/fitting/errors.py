"""Sets forecasts beside their outturns, to make the cases of `ForecastErrors`."""

from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.errors import InputError
from models.grid.forecast_errors import LIKENESS, ForecastErrors

LEAD_MINUTES = 5, 10, 15, 30, 60, 120, 180, 240, 360, 480, 720, 1080, 1440, 2880
"""Without forecasts, changes are taken over those of these that the series has."""
JITTER_SECONDS = 30
"""The most by which a time may miss the instant that it stands for."""
_FEWEST_CASES, _MOST_FOR_A_LEAD = 100, 10_000


class Series(NamedTuple):
    """Powers by row and place, with NaN for a gap. Times are seconds since 1970."""

    seconds: Ints
    mw: Floats
    issued: Ints | None = None
    """Only for forecasts."""

    def between(self, first: float, last: float) -> "Series":
        rows = (self.seconds >= first) & (self.seconds <= last)
        if not rows.any():
            raise InputError("no row is in this range of time")
        issued = None if self.issued is None else self.issued[rows]
        return Series(self.seconds[rows], self.mw[rows], issued)


def fit_errors(
    areas: tuple[str, ...],
    units: tuple[str, ...],
    outturns: Series,
    forecasts: Series | None,
    are_present_values: bool = False,
) -> ForecastErrors:
    """Without forecasts, each outturn stands as the forecast of those after it.

    Forecasts that were made in that way already `are_present_values`.
    """
    of_forecasts = forecasts is not None and not are_present_values
    if forecasts is None or forecasts.issued is None:
        leads = 60 * np.array(LEAD_MINUTES)
        seconds = (outturns.seconds + leads[:, None]).ravel()
        issued, row = (
            np.tile(outturns.seconds, len(leads)),
            np.arange(len(seconds)) % len(outturns.mw),
        )
    else:
        seconds, issued, row = forecasts.seconds, forecasts.issued, np.arange(len(forecasts.mw))
    expected_mw, (match, on_time) = (forecasts or outturns).mw, _nearest(outturns.seconds, seconds)
    whole = _is_whole(expected_mw, len(areas))[row] & _is_whole(outturns.mw, len(areas))[match]
    lead_hours = (seconds - issued) / 3600
    cases = np.flatnonzero(whole & on_time & (lead_hours > 0))
    found, cases = (
        len(cases),
        cases[_pooled_with(lead_hours[cases], LIKENESS[of_forecasts].lead_ratio) >= _FEWEST_CASES],
    )
    if not len(cases):
        raise InputError(
            f"only {found} values have an outturn at their time, with no gap in either row; "
            f"at least {_FEWEST_CASES} of about one lead time are needed"
        )
    cases = _thinned(cases, lead_band(lead_hours[cases], of_forecasts))
    every_mw = np.vstack([outturns.mw, forecasts.mw]) if forecasts else outturns.mw
    rows = np.append(row[cases] + len(every_mw) - len(expected_mw), match[cases])
    used, rows = np.unique(rows, return_inverse=True)
    powers_mw, distinct = np.unique(every_mw[used].round(3), axis=0, return_inverse=True)
    expected_row, outturn_row = distinct.ravel()[rows].reshape(2, -1)
    return ForecastErrors(
        areas,
        units,
        lead_hours[cases].round(4),
        (seconds[cases] % 86_400 / 3600).round(4),
        powers_mw,
        expected_row,
        outturn_row,
        of_forecasts,
    )


def lead_band(lead_hours: Floats, of_forecasts: bool) -> Floats:
    """Forecasts from one power of two hours up to the next are in one band."""
    return np.floor(np.log2(lead_hours) + 1e-9) if of_forecasts else lead_hours


def _nearest(seconds: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """The row nearest to each time, and whether it is only a clock's jitter away."""
    order = np.argsort(seconds)
    rows = order[np.interp(wanted, seconds[order], np.arange(len(order))).round().astype(int)]
    step_seconds = np.median(np.diff(seconds[order])) if len(order) > 1 else 0.0
    return rows, np.abs(seconds[rows] - wanted) <= min(step_seconds / 10, JITTER_SECONDS)


def _pooled_with(lead_hours: Floats, ratio: float) -> Ints:
    """For each case, how many would be pooled with it. A stray lead time has too few to go by."""
    ordered = np.sort(lead_hours)
    shortest, longest = lead_hours / ratio, lead_hours * ratio
    return ordered.searchsorted(longest) - ordered.searchsorted(shortest, "right")


def _is_whole(mw: Floats, areas: int) -> Bools:
    """By row. A load of 0 is taken for a failed meter."""
    return np.asarray(np.isfinite(mw).all(axis=1) & (mw[:, :areas] > 0).all(axis=1))


def _thinned(cases: Ints, band: Floats) -> Ints:
    """In each band of lead times, a repeatable random choice, so that the file stays small."""
    rng, kept = np.random.default_rng(0), []
    for each in np.unique(band):
        kept.append(rng.permutation(cases[band == each])[:_MOST_FOR_A_LEAD])
    return np.sort(np.concatenate(kept))
