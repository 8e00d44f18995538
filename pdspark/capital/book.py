"""A batch of exposures under one regime: all that does not depend on the PD is worked out once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pdspark.capital import irb
from pdspark.capital.conversion import converted_amounts
from pdspark.capital.losses import AVERAGE_FLOORS, Losses, average_uplift
from pdspark.capital.regimes import SUPPORTING_VERSIONS, Schedule, reporting_dates, rules_of
from pdspark.capital.segments import RESIDENTIAL, Segments
from pdspark.capital.terms import Terms
from pdspark.config.capital import ASSET_CLASSES, Capital
from pdspark.errors import PdsparkError


class Assessment(NamedTuple):
    """The capital figures of a book, with one value per row in each field."""

    grade_pd: np.ndarray
    """After the regime's floor; 1 in default."""
    risk_weight: np.ndarray
    """After the supporting factor."""
    supporting_factor: np.ndarray
    rwa: np.ndarray
    expected_loss: np.ndarray


class Book:
    """A batch of exposures under one regime, ready to be weighed under any grades and PDs.

    `terms` has as_of, exposure (the drawn amount), in_default and the columns of `capital.columns()`.

    `uplift` is what the CRR's floor on mortgage averages adds to LGDs: a value per row, or a column per pool.
    Without it, `terms` must be all of one bank's rows. With it, a row's figures are the same to the last bit
    in any batch: exp and log, whose vectorised forms can round differently, only ever see the grade PDs.
    """

    def __init__(
        self,
        terms: pd.DataFrame,
        capital: Capital,
        regime: str | None = None,
        uplift: np.ndarray | None = None,
    ) -> None:
        self.regime = regime or capital.regime
        self._capital, self._rules = capital, rules_of(self.regime)
        given = Terms(terms, capital)
        self.period, periods = pd.factorize(terms["as_of"], sort=True)
        self.periods = np.asarray(periods, dtype="datetime64[D]")
        if (self.period < 0).any() or terms["in_default"].isna().any():
            raise PdsparkError("Capital needs as_of and in_default in every row.")
        self._dates = reporting_dates(self.periods, capital)
        self.in_default = terms["in_default"].to_numpy(bool)
        self._rows = rows = Segments(given, capital, self._rules)
        self._class, turnover = rows.asset_class, rows.turnover
        self._classes = np.flatnonzero(np.bincount(self._class))

        drawn, undrawn = given.drawn(), given.number("undrawn", 0.0, 0.0)
        converted = converted_amounts(given, capital, self._rules, rows, undrawn, self._dates, self.period)
        self._undrawn = undrawn
        self.exposure, self.standardised_exposure = (drawn + amount for amount in converted)

        sme = (turnover <= irb.SME_TURNOVER) | (rows.of("sme") & np.isnan(turnover))
        sme &= rows.of("corporate", "sme", "other_retail", "residential_mortgage") & ~self.in_default
        self.supporting_factor = self._sme_factor(given, sme, drawn)
        sized = (turnover < irb.SME_TURNOVER) & rows.of("corporate", "sme") & capital.size_adjustment
        self._sized = np.flatnonzero(sized)
        self._relief = irb.size_relief(turnover[self._sized])
        self._maturity = np.clip(
            given.number("maturity", 2.5, 5.0, needed=~rows.retail & ~self.in_default),
            capital.maturity_floor,
            5,
        )

        self.losses = Losses(given, capital, self._rules, rows, self.in_default)
        self.crr_uplift = self._row_uplift(uplift)
        self.lgd_uplift = self.crr_uplift * self._rules.commercial_mortgages
        self.lgd = lgd = self.losses.lgd + self.lgd_uplift
        self._scale = 12.5 * self._rules.scaling * lgd * self.supporting_factor
        self._defaulted = np.flatnonzero(self.in_default)
        needs_elbe = self.in_default & self.losses.own
        elbe = given.number("elbe", np.nan, np.nan, needed=needs_elbe)
        given.mark_gap("elbe", needs_elbe & np.isnan(elbe))
        loss_in_default = np.where(needs_elbe, np.nan_to_num(elbe), lgd)
        self._defaulted_weight = np.maximum(0, 12.5 * (lgd - loss_in_default))[self._defaulted]
        self._loss = np.where(self.in_default, loss_in_default, lgd) * self.exposure

        step = given.steps()
        weight = self._standardised_weight(given, step, sme)
        amount = self.standardised_exposure * self.supporting_factor
        self._standardised = weight * amount
        relieved = self._on(self._rules.floor_investment_grade_weight)
        eligible = (step == 0) & ~rows.retail & capital.floor_transitions
        self._relieved = np.where(eligible, np.minimum(weight, relieved), weight) * amount
        self.incomplete, self.gaps = given.incomplete, given.gaps

    def assess(self, grade: np.ndarray, pds: np.ndarray) -> Assessment:
        """The risk weight, RWA and expected loss of rows in `grade`.

        `pds` are the K performing grades' PDs before any floor.
        """
        pds = np.asarray(pds, dtype=float)
        position = np.asarray(grade).astype(np.intp) - 1
        position[self._defaulted] = 0
        if not ((pds >= 0) & (pds <= 1)).all() or ((position < 0) | (position >= len(pds))).any():
            raise PdsparkError("A performing borrower has no performing grade with a PD. Run `rate` again.")

        floored, r, slope = np.full((3, len(ASSET_CLASSES), len(pds)), 0.5)
        for at in self._classes:
            floored[at] = np.maximum(pds, self._rules.class_pd_floor(ASSET_CLASSES[at]))
            r[at] = irb.correlation(floored[at], ASSET_CLASSES[at])
            slope[at] = irb.maturity_slope(floored[at], ASSET_CLASSES[at])
        quantile = ndtri(floored)
        cell = self._class * len(pds) + position
        grade_pd, weight = floored.take(cell), irb.unexpected_loss(floored, quantile, r).take(cell)
        small = cell[self._sized]
        weight[self._sized] = irb.unexpected_loss(
            floored.take(small), quantile.take(small), r.take(small) - self._relief
        )
        weight *= irb.maturity_adjustment(slope.take(cell), self._maturity)
        weight *= self._scale
        weight[self._defaulted], grade_pd[self._defaulted] = self._defaulted_weight, 1
        return Assessment(
            grade_pd, weight, self.supporting_factor, weight * self.exposure, grade_pd * self._loss
        )

    def described(self) -> dict[str, np.ndarray]:
        """The columns by which disclosures sort and average the rows."""
        rows = self._rows
        return {
            "undrawn": self._undrawn,
            "maturity": np.where(rows.retail, np.nan, self._maturity),
            "asset_class": np.array(ASSET_CLASSES, dtype=object)[self._class],
            "is_sme": (rows.turnover <= irb.SME_TURNOVER) | (rows.of("sme") & np.isnan(rows.turnover)),
            "approach": np.array(["F-IRB", "A-IRB"], dtype=object)[self.losses.own.astype(int)],
        }

    def standardised_rwa(self, grade_pd: np.ndarray | None = None) -> np.ndarray:
        """Standardised RWA per row; with `grade_pd`, the output floor's version of it (Art. 465(3))."""
        if grade_pd is None:
            return self._standardised
        return np.where(grade_pd <= 0.005, self._relieved, self._standardised)

    def _on(self, schedule: Schedule) -> np.ndarray:
        """A dated parameter's value for each row."""
        return schedule.on(self._dates)[self.period]

    def _row_uplift(self, uplift: np.ndarray | None) -> np.ndarray:
        """What the floor on the average LGD of mortgages adds to each row's LGD."""
        pool, pools = self.losses.pool, len(AVERAGE_FLOORS)
        if uplift is None:
            cell, weight = self.period * pools + pool.clip(0), self.exposure * (pool >= 0)
            shortfall = np.bincount(cell, np.nan_to_num(self.losses.shortfall) * weight)
            uplift = average_uplift(shortfall, np.bincount(cell, weight))[cell]
        elif uplift.ndim == 2:
            uplift = uplift[np.arange(len(pool)), pool]
        return np.where(pool >= 0, uplift, 0.0)

    def _sme_factor(self, given: Terms, sme: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Each row's SME supporting factor (Art. 501).

        An unknown amount owed is taken as infinite, which gives the least relief.
        """
        rows, asked = self._rows, self._capital.supporting_factor
        # The amount owed leaves out claims on homes, and cannot be less than the row's other claims.
        home = rows.pool == RESIDENTIAL
        least = np.where(home, 0.0, drawn)
        owed = np.maximum(given.number("amount_owed", least, np.inf), least)
        firm = rows.retail & (rows.turnover > 0)
        given.mark_gap(
            "retail_limit", firm & (np.where(np.isinf(owed), least, owed) > 1e6), incomplete=False
        )  # Art. 147(5)

        if self._rules.excludes_land_development:
            sme = sme & (given.number("land_development", 0.0, 1.0, needed=sme) == 0)
        version = self._on(self._rules.supporting_factor) if asked == "regime" else SUPPORTING_VERSIONS[asked]
        first_share = 2.5e6 / np.maximum(np.where(owed > 0, owed, drawn), 2.5e6)
        factor = np.where(
            version == SUPPORTING_VERSIONS["crr2"],
            0.7619 * first_share + 0.85 * (1 - first_share),
            np.where((version == SUPPORTING_VERSIONS["2013"]) & (owed <= 1.5e6), 0.7619, 1.0),
        )
        return np.where(sme, factor, 1.0)

    def _standardised_weight(self, given: Terms, step: np.ndarray, sme: np.ndarray) -> np.ndarray:
        weight = np.array(self._rules.step_weights)[step]
        weight[sme & (step == 0)] = self._rules.unrated_sme_weight
        # Without loan-to-value ratios or provisions, mortgages count as unsecured and defaults as unprovided.
        weight[self._rows.retail] = 0.75
        weight[self._rows.of("qrre_transactor")] = self._rules.transactor_weight
        return np.where(self.in_default, 1.5, given.number("standardised_weight", weight, weight))
