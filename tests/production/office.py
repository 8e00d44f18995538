"""A simulated register whose quarters arrive one by one, each in files of its own."""

import shutil
from datetime import date

import pandas as pd
import yaml

from pdspark.cli import main
from pdspark.simulate import simulate
from tests.sites import Site

STUDIED = date(2014, 6, 30)
QUARTERS = [day.date() for day in pd.date_range("2014-09-30", periods=8, freq="QE")]
KEY = ["bank_id", "obligor_id", "as_of"]
SMALL_BANK = "=O'Neil <b>& Sons"
_DATES = {"exposures": "quarter", "accounts": "closing_date", "events": "event_date"}


class Office(Site):
    @classmethod
    def studied(cls, spark, folder, firms=2500, seed=0):
        """With the logit approved, on what was known in the middle of 2014."""
        config = simulate(spark, firms, str(folder / "all"), seed=seed, banks=3, bank_shares=[0.5, 0.3])
        for join in config["joins"][1:]:
            join["path"] = f"all/{join['path']}"
        numeric = config["features"]["numeric"][::4]
        rolling = [{"columns": ["drawn"], "statistics": ["growth"], "months": 6}]
        config["features"] = {"numeric": numeric, "categorical": ["sector"], "rolling": rolling}
        config["models"] = ["logit", {"type": "lightgbm", "params": {"n_estimators": 30}, "grid": {}}]
        config["training"] = {"out_of_fold": 2, "max_rows": 8_000, "min_defaults": 20}
        config["split"] = {"test_from": "2013-01-01"}
        config["capital"] |= {"undrawn": "undrawn"}
        office = cls(folder)
        office.config.write_text(yaml.safe_dump(config))
        office.deliver(STUDIED, since=date.min)
        for stage in ("prepare", "train", "rate", "score", "validate"):
            office.do(stage)
        office.do("approve", "--model", "logit", "--note", "first")
        return office

    @property
    def config(self):
        return self.folder / "pdspark.yml"

    def copy(self, folder):
        return Office(shutil.copytree(self.folder, folder / "office"))

    def whole(self, name):
        rows = pd.read_parquet(self.folder / "all" / f"{name}.parquet")
        return rows.replace({"bank": {"bank_3": SMALL_BANK}})

    def deliver(self, day, since=None, **changes):
        """One quarter's exposures, and all accounts and events so far; `changes` edit each file's rows."""
        for name, column in _DATES.items():
            rows = self.whole(name)
            first = (since or day) if name == "exposures" else date.min
            rows = rows[rows[column].between(first, day)]
            changes.get(name, lambda same: same)(rows).to_parquet(
                self.folder / f"{name}.parquet", index=False
            )
        config = yaml.safe_load(self.config.read_text())
        config["label"]["events"]["observed_until"] = day
        self.config.write_text(yaml.safe_dump(config))

    def set(self, **sections):
        self.config.write_text(yaml.safe_dump(yaml.safe_load(self.config.read_text()) | sections))

    def do(self, *words):
        main([*map(str, words), "--config", str(self.config)])

    def of(self, name, day):
        rows = self.table(name)
        return rows[rows["as_of"] == day]

    def ratings(self, day):
        return self.of("ratings", day).set_index(KEY).sort_index()

    def last_alerts(self):
        """The tests that the latest delivery failed, without their prefix."""
        run = self.table("runs").sort_values("started_at")["run_id"].iloc[-1]
        rows = self.table("delivery_tests").query("alert")
        return set(rows.loc[rows["run_id"] == run, "test"].str.removeprefix("delivery_"))
