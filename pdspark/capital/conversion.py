"""The part of an undrawn amount that counts as exposure (CRR Art. 166)."""

from __future__ import annotations

import numpy as np

from pdspark.capital.regimes import Rules
from pdspark.capital.segments import Segments
from pdspark.capital.terms import Terms
from pdspark.config.capital import FACILITIES, Capital
from pdspark.config.estimated import DRAWINGS

_CREDIT_LINES = ("committed", "committed_short", "cancellable")
_FLOOR_SHARE = 0.5  # Art. 166(8c)


def converted_amounts(
    given: Terms,
    capital: Capital,
    rules: Rules,
    rows: Segments,
    undrawn: np.ndarray,
    dates: np.ndarray,
    period: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's converted amount under the IRB approach, and under the standardised one.

    `period` is each row's position among the reporting `dates`.
    """
    if capital.undrawn is None:
        return np.zeros(len(period)), np.zeros(len(period))
    is_amount = capital.conversion_factor == DRAWINGS
    open_line = undrawn > 0
    if is_amount:
        # A line at its limit may still draw. With nothing undrawn, only an unusable limit has no estimate.
        open_line = open_line | (given.number("conversion_factor", 0.0, 0.0, needed=~open_line) > 0)

    def own_amount(needed: np.ndarray) -> np.ndarray:
        return given.number("conversion_factor", np.nan, np.nan, needed=needed) * (
            1 if is_amount else undrawn
        )

    facility = given.choice("facility", FACILITIES, missing="guarantee", needed=open_line)

    def kind(*names: str) -> np.ndarray:
        return np.array([name in names for name in FACILITIES])[facility]

    # Art. 166(10): these take a fixed factor under every approach.
    guarantee = kind("guarantee")
    fixed = given.number("guarantee_factor", 1.0, 1.0, needed=guarantee & open_line)
    foundation, standardised = (
        undrawn
        * np.where(guarantee, fixed, np.array([factors[n].on(dates) for n in FACILITIES])[facility, period])
        for factors in (rules.irb_conversion, rules.standardised_conversion)
    )
    allowed = ~guarantee & ~rows.barred
    if not rules.restricts_own_estimates:
        own = own_amount(allowed & open_line)
        lacking = allowed & rows.retail & np.isnan(own)  # Art. 151(7): retail has no foundation factor.
        given.mark_gap("retail_conversion_factor", lacking & open_line)
        return np.select([lacking, allowed & ~np.isnan(own)], [undrawn, own], foundation), standardised

    # Art. 166(8b): only revolving commitments take own factors, and in retail they must.
    allowed &= ~kind("trade_credit")
    card = rows.of("qrre", "qrre_transactor")
    stated = np.where(
        card, 1.0, given.number("revolving", np.nan, np.nan, needed=allowed & open_line & ~card)
    )
    allowed &= stated != 0
    own = own_amount(allowed & open_line)
    if_revolving = np.where(
        np.isnan(own),
        np.where(rows.retail, undrawn, foundation),
        np.maximum(own, _FLOOR_SHARE * standardised),
    )
    higher, unsure = np.maximum(if_revolving, foundation), np.isnan(stated)
    if capital.revolving is None:
        # A bank estimates factors for the lines that may have them.
        taken_to_revolve = kind(*_CREDIT_LINES) & ~np.isnan(own)
        if_unsure = np.where(taken_to_revolve, if_revolving, foundation)
        given.mark_gap("revolving", allowed & open_line & unsure & (if_unsure < higher))
    else:
        if_unsure = higher
    amount = np.where(allowed, np.where(unsure, if_unsure, if_revolving), foundation)
    given.mark_gap(
        "retail_conversion_factor", allowed & open_line & rows.retail & np.isnan(own) & (amount == undrawn)
    )

    doubtful = rows.maybe_barred & (amount < foundation)
    if capital.turnover is None:
        given.mark_gap("turnover_for_conversion", doubtful & open_line)
        return amount, standardised
    given.mark_gap("turnover", doubtful & open_line)
    return np.where(doubtful, foundation, amount), standardised
