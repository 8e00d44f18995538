import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pdspark.config.features import Features
from pdspark.errors import PdsparkError
from pdspark.simulate import register, simulate
from pdspark.simulate.population import shares_of_banks
from pdspark.simulate.tables import SCHEMAS, block_table


def ordered(table):
    return table.sort_by([(name, "ascending") for name in table.column_names[:3]]).to_pandas()


def test_spark_writes_what_one_process_draws(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(register, "BLOCKS_PER_FILE", 1)
    folder = tmp_path / "my register"
    config = simulate(spark, 2_600, str(folder), seed=3, banks=2)

    for name in SCHEMAS:
        blocks = [0] if name == "macro" else [0, 1]
        drawn = pa.concat_tables(block_table(name, 3, b, 2_600, shares_of_banks(2, None)) for b in blocks)
        assert ordered(pq.read_table(folder / f"{name}.parquet")).equals(ordered(drawn)), name
    joined = {name for join in config["joins"] for name in pq.read_table(folder / join["path"]).column_names}
    features = Features(**config["features"])
    assert {*features.numeric, *features.categorical, config["capital"]["turnover"]} <= joined


@pytest.mark.parametrize(("firms", "seed"), [(0, 0), (10**9, 0), (10, -1)])
def test_bad_arguments_are_refused_before_spark_is_used(tmp_path, firms, seed):
    with pytest.raises(PdsparkError):
        simulate(None, firms, str(tmp_path), seed=seed)
