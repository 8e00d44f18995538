"""The models side by side over all banks, as the report and the terminal show them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pdspark.store.tables.study import POOLED

_VERDICTS = ("pass", "warn", "fail", "not testable")
BY_BORROWER = (
    "The study weighs each borrower as one loan. Rated periods are weighed facility by facility, "
    "so their RWA differs."
)
"""Said beside a study's RWA where the config has `facilities`."""


def incumbent_of(types: Mapping[str, str], benchmark: str) -> str | None:
    """The model in use today: the benchmark if its type is `given`, or else the first model of that type."""
    return next((name for name in (benchmark, *types) if types.get(name) == "given"), None)


def split_reason(champion: Mapping[str, Any]) -> tuple[str, str]:
    """The sentence that says why a champion was chosen, and the detail that follows it."""
    reason = champion["reason"] if pd.notna(champion["reason"]) else ""
    reason = reason.removeprefix("The bank uses the pooled models. ")
    # A model's name may hold a full stop.
    found = re.match(rf"((?:{re.escape(champion['model'])})?.*?\.) (.*)", reason, re.S)
    return (found[1], found[2]) if found else (reason, "")


def count_verdicts(results: pd.Series) -> str:
    return ", ".join(f"{count} {name}" for name in _VERDICTS if (count := (results == name).sum()))


def weight_of_pool(figures: pd.DataFrame) -> float:
    """Returns the pool's weight in a mean over banks: its rows over the mean bank's, and at most 1.

    A small pool counts for less because the AUC of a few rows can be anything.
    """
    sizes = figures[figures["metric"] == "observations"].groupby("bank_id")["value"].max()
    return min(1.0, sizes[POOLED] / sizes.drop(POOLED).mean()) if POOLED in sizes and len(sizes) > 1 else 1.0


def mean_over_banks(figures: pd.DataFrame, pool_weight: float) -> pd.DataFrame:
    """Averages rows of `metrics` over banks, into a row for each model and a column for each metric."""
    known = figures.dropna(subset="value")
    weight = known["bank_id"].eq(POOLED).map({True: pool_weight, False: 1.0})
    parts = known.assign(value=known["value"] * weight, weight=weight)
    sums = parts.groupby(["model", "metric"])[["value", "weight"]].sum()
    return (sums["value"] / sums["weight"]).unstack()


def rwa_totals(capital: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Each model's RWA, density and change against `reference`, from the banks' latest rows of `capital`.

    A model that lacks a bank has none of them, as its smaller sum would read as a saving.
    """
    sums = capital.groupby("model").agg(
        rwa=("rwa", "sum"), exposure=("exposure", "sum"), banks=("rwa", "count")
    )
    sums = sums[sums["banks"] == capital["bank_id"].nunique()]
    change = sums["rwa"] / (sums["rwa"].get(reference) or float("nan")) - 1
    return sums[["rwa"]].assign(
        rwa_density=sums["rwa"] / sums["exposure"], rwa_change=change.drop(reference, errors="ignore")
    )


def compare_models(
    tables: Mapping[str, pd.DataFrame], capital: pd.DataFrame, names: Sequence[str], reference: str
) -> tuple[pd.DataFrame, str]:
    """Returns a table with one row for each model, and the sample and banks that it covers, in words.

    `tables` holds metrics, current_models, compliance and champions, and `capital` each bank's latest rows.
    """
    metrics, models = tables["metrics"], tables["current_models"]
    aucs = metrics[metrics["metric"] == "auc"]
    sample = next((name for name in ("test", "validation") if (aucs["sample"] == name).any()), "train")
    # Banks on the pooled model are too small to be measured one by one.
    own = models.loc[models["status"] == "trained", ["bank_id", "model"]]
    shown = ["auc", "brier", "differentiation", "inversion"]
    figures = metrics[metrics["sample"] == sample].merge(own)
    weight = weight_of_pool(figures)
    rows = mean_over_banks(figures, weight).reindex(index=names, columns=shown)
    totals = rwa_totals(capital, reference)
    rows["rwa_density"] = totals["rwa_density"]
    verdicts = tables["compliance"].query("sample == @sample and test == 'verdict'").merge(own)
    complies = verdicts["result"].isin(["pass", "warn"]).groupby(verdicts["model"])
    rows["compliant"] = complies.sum().astype(str) + "/" + complies.size().astype(str)
    rows["verdicts"] = verdicts.groupby("model")["result"].agg(count_verdicts)
    champions = tables["champions"].query("bank_id != @POOLED")
    rows["champion"] = champions["model"].value_counts().reindex(rows.index, fill_value=0)
    rows = rows.join(totals[["rwa", "rwa_change"]])
    banks = models[models["bank_id"] != POOLED]
    on_pool = banks["status"].eq("pooled").groupby(banks["bank_id"]).any()
    caption = f"AUC and verdicts are those of the {sample} sample"
    if len(on_pool) > 1:
        parts = [f"{size:,} bank{'' if size == 1 else 's'}"] if (size := (~on_pool).sum()) else []
        if size := on_pool.sum():
            parts.append(f"the pool of {size:,} small bank{'' if size == 1 else 's'}")
        caption += f", over {' and '.join(parts)}. The AUC is their mean"
        if weight < 1:
            caption += f", in which the pool counts as {weight:.2g} of a bank"
    return rows.rename_axis(index="model", columns=None).reset_index(), f"{caption}."
