"""What drives the models."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pdspark.report import formats as f
from pdspark.report.axes import Axis
from pdspark.report.blocks import MODEL, Block, Chart, Column, Note, Section, listing, matrix
from pdspark.report.charts import REFERENCE, Line, dot_chart, line_chart, model_lines
from pdspark.report.results import Bank, first, records, where

_FEATURES, _EFFECTS, _PERIODS = 10, 4, 16
_FEATURE: Column = ("Feature", "feature", f.text)
_SHARES: list[Column] = [("Share of rows", "share", f.percent), ("Default rate", "default_rate", f.rate)]


def _explanations(bank: Bank) -> Iterator[Block]:
    if bank.owner != bank.name:
        yield Note("This bank uses the pooled models. Their explanations are under Pooled banks.")
        return
    models = bank.results.models
    own = bank.rows("importance", model=bank.model).sort_values("rank", kind="stable")
    top = own[["feature"]].head(_FEATURES)
    x, note = Axis("Share of mean absolute SHAP", f.round_percent, "zero"), f"In the order of {bank.model}."
    rows = top.merge(bank.rows("importance"))
    yield dot_chart("The most important features", "importance", models, rows, ("feature", "share"), x, note)
    curved = set(bank.rows("effects", model=bank.model)["feature"])
    for feature in [name for name in own["feature"] if name in curved][:_EFFECTS]:
        yield _effect(bank, feature)
    learning = bank.rows("learning_curves")
    lines = model_lines(models, learning, "step", "held_out_loss")
    if not (fitted := where(learning, model=bank.model)).empty:
        lines.append(
            Line(f"{bank.model}, on its training rows", REFERENCE, fitted["step"], fitted["train_loss"])
        )
    ends = [f"{row['model']} at {row['step']}" for row in records(where(learning, chosen=True))]
    x, y = Axis("Round or epoch", scale="whole"), Axis("Log loss")
    yield line_chart(
        "Learning curves, on held-out rows",
        "learning_curves",
        lines,
        x,
        y,
        f"Stopped: {f.listed(ends)}." if ends else "",
    )

    columns = [
        _FEATURE,
        ("Mean absolute SHAP", "mean_abs_shap", f.fine),
        ("Share", "share", f.percent),
        ("Share of gain", "gain", f.percent),
        ("Rank", "rank", f.count),
        ("Best in a period", "rank_best", f.count),
        ("Worst in a period", "rank_worst", f.count),
    ]
    yield listing(f"Importance in {bank.model}", "importance", own, columns, folded=True)
    periods = records(bank.rows("importance_by_period", model=bank.model))
    shares = {(row["feature"], row["period"]): row["share"] for row in periods}
    across = sorted({row["period"] for row in periods})[-_PERIODS:]
    labels = ({name: name for name in top["feature"]}, {period: period for period in across})
    note = (
        f"The leading features' shares of mean absolute SHAP, in the last {f.counted(len(across), 'period')}."
    )
    yield matrix(
        "Importance by period", "importance_by_period", "Feature", shares, labels, note=note, folded=True
    )
    pairs = bank.rows("interactions").sort_values("rank", kind="stable")
    columns = [
        MODEL,
        _FEATURE,
        ("With", "other_feature", f.text),
        ("Share of all effects", "share", f.percent),
    ]
    yield listing(
        "The strongest interactions", "interactions", pairs[pairs["rank"] <= 5], columns, folded=True
    )
    yield from _workings(bank)


def _effect(bank: Bank, feature: str) -> Chart | None:
    models, rows = bank.results.models, bank.rows("effects", feature=feature)
    own = where(rows, model=bank.model)
    # Log-odds and probabilities cannot share an axis.
    rows, unit = where(rows, scale=first(own)["scale"]), first(own)["scale"].replace("_", "-")
    grid = own["value"].dropna().to_numpy(float)
    if len(grid) < 2:
        largest = own.nlargest(_FEATURES, "share")["point"]
        rows = rows.assign(
            label=rows["category"].where(rows["category"].notna(), rows["value"].map(f.number))
        )
        rows = rows[
            rows["label"].isin(where(rows, model=bank.model).set_index("point").loc[largest, "label"])
        ]
        x = Axis("Mean PD, were all rows alike", f.round_percent)
        note = "Partial dependence" + (", in the largest categories." if len(own) > _FEATURES else ".")
        return dot_chart(f"Effect of {feature}", "effects", models, rows, ("label", "mean_pd"), x, note)
    # The points are quantiles. Spacing them evenly keeps a long tail from squeezing the rest.
    rows = rows.assign(place=np.interp(rows["value"].to_numpy(float), grid, np.arange(len(grid))))
    ticks = {float(at): f.short(grid[at]) for at in np.linspace(0, len(grid) - 1, 5).round().astype(int)}
    x, y = Axis("Value, spaced by quantile", ticks=ticks), Axis(f"Effect on the {unit}")
    lines = model_lines(models, rows, "place", "ale")
    return line_chart(
        f"Effect of {feature}", "effects", lines, x, y, "Accumulated local effect; up is riskier."
    )


def _workings(bank: Bank) -> Iterator[Block]:
    """The models that can be read whole, and the search that led to the best-placed one."""
    parts: dict[str, tuple[str, list[Column]]] = {
        "coefficients": (
            "Coefficients",
            [
                *(_FEATURE, ("Term", "term", f.text), ("Coefficient", "coefficient", f.number)),
                *(("Standard error", "std_error", f.number), ("p-value", "p_value", f.p_value)),
            ],
        ),
        "scorecard_points": (
            "Points",
            [_FEATURE, ("Bin", "label", f.text), *_SHARES, ("Points", "points", f.number)],
        ),
        "tree_rules": ("Rules", [("Rule", "rule", f.text), *_SHARES, ("PD", "model_pd", f.rate)]),
    }
    for table, (title, columns) in parts.items():
        for name in dict.fromkeys((bank.model, bank.results.benchmark)):
            yield listing(f"{title} of {name}", table, bank.rows(table, model=name), columns, folded=True)
    trials: pd.DataFrame = bank.rows("trials", model=bank.model)
    columns = [
        ("Trial", "trial", f.count),
        ("Status", "status", f.text),
        ("Parameters", "parameters", f.text),
        ("AUC", "auc", f.fixed),
        ("Log loss", "log_loss", f.fine),
    ]
    yield listing(f"The search for the parameters of {bank.model}", "trials", trials, columns, folded=True)


EXPLANATIONS = Section(
    "Explanations",
    "What moves the models' scores. These are associations in the data, not causes.",
    per_bank=_explanations,
    absent="There are no explanations of these models. Run `pdspark explain`, then `pdspark report`.",
)
