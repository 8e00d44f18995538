"""A batch of exposures under one regime: all that does not depend on the PD is worked out once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pdspark.capital import irb
from pdspark.capital.regimes import SUPPORTING_VERSIONS, Schedule, reporting_dates, rules_of
from pdspark.capital.terms import Terms
from pdspark.config.capital import ASSET_CLASSES, FACILITIES, RETAIL_CLASSES, Capital
from pdspark.errors import PdsparkError


class Assessment(NamedTuple):
    """One value per row."""

    grade_pd: np.ndarray
    """After the regime's floor; 1 in default."""
    risk_weight: np.ndarray
    """After the supporting factor."""
    supporting_factor: np.ndarray
    rwa: np.ndarray
    expected_loss: np.ndarray


class Book:
    """`terms` has as_of, exposure (the drawn amount), in_default and the columns of `capital.columns()`.

    A row's figures are the same to the last bit in any batch: exp and log, whose vectorised forms can
    round differently, only ever see the grade PDs.
    """

    def __init__(self, terms: pd.DataFrame, capital: Capital, regime: str | None = None) -> None:
        self.regime = regime or capital.regime
        self._capital, self._rules = capital, rules_of(self.regime)
        given = Terms(terms, capital)
        self.period, periods = pd.factorize(terms["as_of"], sort=True)
        self.periods = np.asarray(periods, dtype="datetime64[D]")
        if (self.period < 0).any() or terms["in_default"].isna().any():
            raise PdsparkError("Capital needs as_of and in_default in every row.")
        self._dates = reporting_dates(self.periods, capital)
        self.in_default = terms["in_default"].to_numpy(bool)
        self._class = given.choice("asset_class", ASSET_CLASSES, missing="large_financial")
        self._classes = np.flatnonzero(np.bincount(self._class))

        drawn, undrawn = given.drawn(), given.number("undrawn", 0.0, 0.0)
        facility = given.choice("facility", FACILITIES, missing="guarantee")
        foundation = self._conversion(self._rules.irb_conversion, facility)
        turnover = given.number("turnover", np.nan, np.nan)
        large = self._is(*irb.FINANCIAL_CLASSES) | (turnover > 500e6)
        barred = large & ~self._is(*RETAIL_CLASSES) & self._rules.restricts_own_estimates
        factor = np.where(barred, foundation, given.number("conversion_factor", foundation, foundation))
        self.exposure = drawn + undrawn * factor
        self.standardised_exposure = drawn + undrawn * self._conversion(
            self._rules.standardised_conversion, facility
        )

        sme = (turnover <= irb.SME_TURNOVER) | (self._is("sme") & np.isnan(turnover))
        sme &= self._is("corporate", "sme", "other_retail", "residential_mortgage") & ~self.in_default
        self.supporting_factor = np.where(
            sme, self._sme_factor(given.number("amount_owed", drawn, np.inf)), 1
        )
        sized = (turnover < irb.SME_TURNOVER) & self._is("corporate", "sme") & capital.size_adjustment
        self._sized = np.flatnonzero(sized)
        self._relief = irb.size_relief(turnover[self._sized])
        self._maturity = np.clip(given.number("maturity", 2.5, 5.0), capital.maturity_floor, 5)

        lgd, own = self._lgd(given, barred)
        self._scale = 12.5 * self._rules.scaling * lgd * self.supporting_factor
        self._defaulted = np.flatnonzero(self.in_default)
        incomplete = given.incomplete.copy()
        loss_in_default = np.where(own, given.number("elbe", lgd, 0.0), lgd)
        given.incomplete = np.where(self.in_default, given.incomplete, incomplete)  # Only they need an ELBE.
        self._defaulted_weight = np.maximum(0, 12.5 * (lgd - loss_in_default))[self._defaulted]
        self._loss = np.where(self.in_default, loss_in_default, lgd) * self.exposure

        step = given.steps()
        weight = self._standardised_weight(given, step, sme)
        amount = self.standardised_exposure * self.supporting_factor
        self._standardised = weight * amount
        relieved = self._on(self._rules.floor_investment_grade_weight)
        eligible = (step == 0) & ~self._is(*RETAIL_CLASSES) & capital.floor_transitions
        self._relieved = np.where(eligible, np.minimum(weight, relieved), weight) * amount
        self.incomplete = given.incomplete

    def assess(self, grade: np.ndarray, pds: np.ndarray) -> Assessment:
        """Figures for rows in `grade`, given the K performing grades' PDs before any floor."""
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

    def standardised_rwa(self, grade_pd: np.ndarray | None = None) -> np.ndarray:
        """Standardised RWA per row; with `grade_pd`, the output floor's version of it (Art. 465(3))."""
        if grade_pd is None:
            return self._standardised
        return np.where(grade_pd <= 0.005, self._relieved, self._standardised)

    def _is(self, *classes: str) -> np.ndarray:
        return np.array([name in classes for name in ASSET_CLASSES])[self._class]

    def _on(self, schedule: Schedule) -> np.ndarray:
        return schedule.on(self._dates)[self.period]

    def _conversion(self, factors: Mapping[str, Schedule], facility: np.ndarray) -> np.ndarray:
        return np.array([factors[name].on(self._dates) for name in FACILITIES])[facility, self.period]

    def _sme_factor(self, owed: np.ndarray) -> np.ndarray:
        """Art. 501. An unknown amount owed arrives as infinity, which gives the least relief."""
        asked = self._capital.supporting_factor
        version = self._on(self._rules.supporting_factor) if asked == "regime" else SUPPORTING_VERSIONS[asked]
        first_share = 2.5e6 / np.maximum(owed, 2.5e6)
        return np.where(
            version == SUPPORTING_VERSIONS["crr2"],
            0.7619 * first_share + 0.85 * (1 - first_share),
            np.where((version == SUPPORTING_VERSIONS["2013"]) & (owed <= 1.5e6), 0.7619, 1.0),
        )

    def _lgd(self, given: Terms, barred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's LGD, and whether it counts as the bank's own."""
        retail, financial = self._is(*RETAIL_CLASSES), self._is(*irb.FINANCIAL_CLASSES)
        if self._capital.lgd is None and retail.any():
            raise PdsparkError("Some rows are retail, which has no foundation LGD. Give capital.lgd.")
        estimate = given.number("lgd", np.nan, np.where(retail, 1.0, np.nan))
        own = ~np.isnan(estimate) & ~barred
        unsecured = np.array([self._rules.lgd_floors.get(name, 0.0) for name in ASSET_CLASSES])[self._class]
        floor = given.number("lgd_floor", unsecured, unsecured)
        senior = np.where(financial, irb.FINANCIAL_LGD, self._rules.corporate_lgd)
        foundation = np.where(given.number("subordinated", 0.0, 1.0) > 0, 0.75, senior)
        floors_apply = bool(self._rules.lgd_floors) & ~self.in_default
        return np.where(own, np.maximum(estimate, floor * floors_apply), foundation), own

    def _standardised_weight(self, given: Terms, step: np.ndarray, sme: np.ndarray) -> np.ndarray:
        weight = np.array(self._rules.step_weights)[step]
        weight[sme & (step == 0)] = self._rules.unrated_sme_weight
        # Without loan-to-value ratios or provisions, mortgages count as unsecured and defaults as unprovided.
        weight[self._is(*RETAIL_CLASSES)] = 0.75
        weight[self._is("qrre_transactor")] = self._rules.transactor_weight
        return np.where(self.in_default, 1.5, given.number("standardised_weight", weight, weight))
