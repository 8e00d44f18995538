"""The installed command in processes of its own, against one undisturbed local run."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
import yaml
from deltalake import DeltaTable

from pdspark.store.tables import all_tables

BIN = Path(sys.executable).parent
_VARYING = ("run_id", "seconds", "library_versions", "detail", "approved_at")


@pytest.fixture(scope="session", autouse=True)
def environment():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
        patch.delenv("SPARK_REMOTE", raising=False)
        yield


@dataclass
class Site:
    folder: Path

    def pdspark(self, *arguments, program="pdspark"):
        done = subprocess.run(
            [program, *map(str, arguments)], cwd=self.folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    def names(self):
        return sorted(
            log.parent.name for log in self.folder.glob("warehouse/*/_delta_log") if any(log.glob("*.json"))
        )

    def table(self, name):
        return DeltaTable(self.folder / "warehouse" / name).to_pyarrow_table().to_pandas()

    def assert_equals(self, other, names):
        """Rows agree to the last digit; totals, which Spark adds in any order, to rounding."""
        for name in set(names) - {"runs", "lease"}:
            key = list(all_tables()[name].key) or ["source", "record"]
            ours, theirs = (
                site.table(name)
                .drop(columns=list(_VARYING), errors="ignore")
                .sort_values(key, ignore_index=True)
                for site in (self, other)
            )
            summed = name in ("capital", "champions", "ratings_capital")
            pd.testing.assert_frame_equal(
                ours, theirs, check_exact=not summed, obj=name, **({"rtol": 1e-9} if summed else {})
            )


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture(scope="session")
def reference(tmp_path_factory, environment):
    site = Site(tmp_path_factory.mktemp("reference"))
    site.pdspark("simulate", "--firms", 2000, "--banks", 2, "--output", ".")
    config = yaml.safe_load((site.folder / "pdspark.yml").read_text())
    config["features"]["numeric"] = config["features"]["numeric"][::3]
    config |= {"models": ["ridge", "lightgbm", "xgboost"], "explain": {"rows": 40}}
    (site.folder / "pdspark.yml").write_text(yaml.safe_dump(config))
    site.pdspark("run")
    return site


@pytest.fixture
def twin(reference, tmp_path):
    """The same sources and config, with nothing run yet."""
    shutil.copytree(reference.folder, tmp_path / "twin", ignore=shutil.ignore_patterns("warehouse"))
    return Site(tmp_path / "twin")
