from datetime import date
from itertools import product

import numpy as np
import pandas as pd
import pytest

from pdspark.config.features import Features
from pdspark.errors import PdsparkError
from pdspark.register.lenders import add_cross_bank

KEYS = ["bank_id", "obligor_id", "as_of"]
SCHEMA = "bank_id string, obligor_id string, as_of date, exposure double, line double"


@pytest.mark.parametrize("kind", ["undrawn", "granted"])
def test_figures_equal_pandas_whatever_the_row_order(spark, kind):
    rng = np.random.default_rng(0)

    def euros():
        return rng.choice([None, 0.0, float(rng.lognormal(10, 3))], p=[0.05, 0.15, 0.8])

    keys = product("edcba", map(str, range(60)), [date(2015, 3, 31), date(2015, 6, 30)])
    rows = [(*key, euros(), euros()) for key in keys if rng.random() < 0.6]
    features = Features(across_banks=["lenders", "total_exposure"], drawn_to_granted={kind: "line"})
    result = add_cross_bank(spark.createDataFrame(rows, SCHEMA).repartition(3), features).toPandas()

    expected = pd.DataFrame(sorted(rows), columns=[*KEYS, "exposure", "line"])
    exposures = expected.groupby(["obligor_id", "as_of"]).exposure
    expected["lenders"] = exposures.transform("size").astype(float)
    expected["total_exposure"] = exposures.transform(lambda x: np.cumsum(x.to_numpy())[-1])
    granted = expected.line + (expected.exposure if kind == "undrawn" else 0)
    expected["drawn_to_granted"] = expected.exposure / granted.where(granted > 0)
    pd.testing.assert_frame_equal(result.sort_values(KEYS, ignore_index=True), expected, check_exact=True)


def test_absent_and_taken_names_are_refused(spark):
    frame = spark.createDataFrame([], f"{SCHEMA}, lenders int")
    with pytest.raises(PdsparkError, match="already have a column lenders"):
        add_cross_bank(frame, Features(across_banks=["lenders"]))
    with pytest.raises(PdsparkError, match="no column limit"):
        add_cross_bank(frame, Features(drawn_to_granted={"granted": "limit"}))
