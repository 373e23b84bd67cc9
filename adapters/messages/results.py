"""What alerts, history and the scheduler read off a result message.

Results stored by earlier releases lack some fields, so those are read with `get`.
"""

from typing import Any

Message = dict[str, Any]

_NEGLIGIBLE = 1e-11
"""A probability that is known to be below this needs no more work."""


def watched(risk: Message, threshold_mw: float) -> Message:
    """Of a horizon or the response, the LOLP that its limit is for, with its flags."""
    above = risk.get("lolp_above", {}).get(f"{threshold_mw:g}") if threshold_mw else None
    return above or lolp_of(risk)


def lolp_of(risk: Message) -> Message:
    """The probability of any loss, in the form of an entry of `lolp_above`."""
    flags = {"converged": risk["converged"], "provisional": risk.get("provisional", False)}
    return risk["lolp"] | flags


def response_of(result: Message) -> Message | None:
    return (result.get("operating") or {}).get("response")


def is_precise(lolp: Message) -> bool:
    return not lolp.get("provisional") and (lolp["converged"] or lolp["high"] < _NEGLIGIBLE)


def has_converged(result: Message) -> bool:
    """At every horizon and threshold, and at the response time."""
    risks = filter(None, [*result["horizons"].values(), response_of(result)])
    return all(
        is_precise(lolp)
        for risk in risks
        for lolp in (lolp_of(risk), *risk.get("lolp_above", {}).values())
    )


def is_explained(result: Message) -> bool:
    return bool((result.get("explanation") or {}).get("complete"))
