"""Sets a delivery's facilities against its borrowers, before anything is rated."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from pdspark import events
from pdspark.config.periods import period_name
from pdspark.config.study import Study
from pdspark.engine.session import kept_locally
from pdspark.engine.versions import as_arrow
from pdspark.errors import PdsparkError
from pdspark.production.delivery import Delivery
from pdspark.production.past import Past, rows_in
from pdspark.register.facilities import Loans
from pdspark.store.filings import CELL
from pdspark.validation.delivery import Measured, facilities_total

BORROWER = ["bank_id", "_borrower", "as_of"]
_APART = 0.01


class Match:
    """`rows` are the delivery's facilities, and `cells` say per bank and period how well they fit."""

    def __init__(self, study: Study, delivery: Delivery, loans: Loans) -> None:
        self.loans, self._delivery, self._stated = loans, delivery, bool(study.observations.exposure)
        self.rows = kept_locally(delivery.part.of(loans.rows()))
        sums = self.rows.groupBy(*BORROWER).agg(F.count("*").alias("_count"), F.sum("drawn").alias("_sum"))
        borrowers = delivery.panel.withColumn("_borrower", loans.match())
        both = borrowers.select(*BORROWER, "exposure", F.lit(True).alias("_rated")).join(
            sums, BORROWER, "full"
        )
        rated, listed, drawn = F.col("_rated").isNotNull(), F.col("_count").isNotNull(), F.col("exposure")
        figures = {
            "matched": F.count_if(rated & listed),
            "rated": F.count_if(rated),
            "orphans": F.sum(F.when(~rated, F.col("_count"))),
            "orphans_drawn": F.sum(F.when(~rated, F.col("_sum"))),
            "bare": F.count_if(~listed & (drawn > 0)),
            "bare_drawn": F.sum(F.when(~listed, drawn)),
            "stated": F.sum(F.when(listed, drawn)),
            "summed": F.sum(F.when(rated, F.col("_sum"))),
            "squares": F.sum(F.when(rated, F.col("_sum") * F.col("_sum"))),
        }
        found = both.groupBy(*CELL).agg(*(value.alias(name) for name, value in figures.items()))
        self.cells = as_arrow(found).to_pandas().fillna(0).sort_values(CELL)

    def measures(self, past: Past) -> Iterator[Measured]:
        """Capital follows the facilities, so the observations' own tests do not vouch for it."""
        cells = self.cells[self.cells["matched"] > 0]
        known = pd.DataFrame() if self._stated else self._totals(past)
        for row in cells.itertuples():
            if self._stated:
                yield facilities_total(row.bank_id, row.as_of, row.summed, stated=row.stated + row.bare_drawn)
                continue
            earlier = known.loc[(known["bank_id"] == row.bank_id) & (known["as_of"] < row.as_of), "summed"]
            lumpiness = np.sqrt(row.squares) / row.summed if row.summed else 0.0
            yield facilities_total(
                row.bank_id, row.as_of, row.summed, earlier=list(earlier), lumpiness=lumpiness
            )

    def _totals(self, past: Past) -> pd.DataFrame:
        """What rated borrowers had drawn in the last filed periods, and in the delivered ones."""
        rows = list(map(tuple, self.cells[[*CELL, "summed"]].to_numpy()))
        filed = past.rated[past.rated["as_of"] < self.cells["as_of"].min()]
        if len(filed := filed.sort_values("as_of").groupby("bank_id").tail(3)):
            rated = rows_in(past.tables.read("facility_ratings"), filed).where(F.col("grade").isNotNull())
            rows += map(tuple, rated.groupBy(*CELL).agg(F.sum("drawn")).collect())
        return pd.DataFrame(rows, columns=[*CELL, "summed"]).sort_values("as_of")

    def tell(self, applicants: bool = False) -> None:
        """Applicants need have no facility yet, and the bank's other facilities are none of their concern."""
        cells, title = self.cells, self.loans.input.source.title
        for row in cells[(cells["matched"] == 0) & (not applicants)].itertuples():
            where = f"{row.bank_id}, {period_name(row.as_of)}"
            raise PdsparkError(
                f"{title} has no facility of any rated borrower of {where}. Check that facilities.path is "
                "that period's file, and its ids and banks."
                if row.rated
                else f"{title} has facilities of {where}, and the observations have no borrower. Check the "
                "bank's name; or leave the bank out, with facilities.filters or by naming the others "
                "with --bank."
            )
        if lost := self._delivery.quality.count("facilities", "rows_rejected"):
            events.note(f"facilities rejected, and so in no total: {lost:,}; see apply_rejected_rows")
        if (count := cells["orphans"].sum()) and not applicants:
            events.warn(
                f"facilities without a rated borrower, and so without capital: {count:,.0f}, with "
                f"{cells['orphans_drawn'].sum():,.0f} drawn. They are in facility_ratings without a grade, "
                "and `provision` covers them"
            )
        if count := cells["bare"].sum():
            amount = f"the observations' {cells['bare_drawn'].sum():,.0f}" if self._stated else "nothing"
            events.warn(
                f"{count:,.0f} rated borrowers have no facility, and count as one each, with {amount} drawn"
            )
        apart = cells[(cells["summed"] - cells["stated"]).abs() > _APART * cells["stated"]]
        for row in apart[: 5 if self._stated else 0].itertuples():
            events.warn(
                f"{row.bank_id}, {period_name(row.as_of)}: the facilities add up to {row.summed:,.0f} "
                f"drawn, and their borrowers' observations to {row.stated:,.0f}. Capital follows the "
                "facilities"
            )


def match_facilities(study: Study, delivery: Delivery) -> Match | None:
    return None if (loans := delivery.register.loans) is None else Match(study, delivery, loans)
