"""Fitting and exporting a model without a config or a cluster."""

from __future__ import annotations

import logging
from typing import Any

from pdspark.config.base import from_keywords
from pdspark.config.models import ModelEntry, Training
from pdspark.errors import PdsparkError
from pdspark.models.contract import Model
from pdspark.models.libraries import np, pd
from pdspark.models.sample import Sample
from pdspark.models.spec import FeatureSpec


def fit_model(
    type: str,
    frame: pd.DataFrame,
    target: Any,
    weight: Any = None,
    *,
    spec: FeatureSpec | None = None,
    borrower: Any = None,
    year: Any = None,
    seed: int = 0,
    **entry: Any,
) -> Model:
    """Tunes and fits one model, the same whatever the order of the rows.

    Without `spec`, every column is a feature: numeric if its dtype is, else categorical. Pass `borrower`
    where one has several rows, so that folds keep them together, and `year` for folds by time.
    Other keywords are those of a model in the config: `params`, `grid`, `monotone`, `recalibration`, ...
    """
    # Imported here so that a worker that only scores does not pay for it.
    from pdspark.models.training import train_model
    from pdspark.models.training_rows import TrainingRows, model_spec

    config = from_keywords(ModelEntry, {"type": type, **entry})
    if spec is None:
        numeric = tuple(name for name in frame if pd.api.types.is_numeric_dtype(frame[name]))
        spec = FeatureSpec(numeric, tuple(name for name in frame if name not in numeric))
    spec = model_spec(config, spec)
    size = len(frame)
    given = {"target": target, "weight": weight, "borrower": borrower, "year": year}
    for name, values in given.items():
        if values is not None and np.shape(values) != (size,):
            raise PdsparkError(
                f"{name} has the shape {np.shape(values)}. Pass one value for each of {size} rows."
            )
    about = pd.DataFrame({name: np.ones(size) if v is None else np.asarray(v) for name, v in given.items()})
    features = pd.DataFrame(Sample.read(frame, spec))
    keys = [pd.util.hash_pandas_object(part, index=False).to_numpy() for part in (about, features)]
    order = np.lexsort(keys)
    about, training = about.iloc[order], Training()
    group = np.arange(size) if borrower is None else pd.factorize(about["borrower"], use_na_sentinel=False)[0]
    rows = TrainingRows(
        features.iloc[order],
        about["target"].to_numpy(),
        about["weight"].to_numpy(),
        count=np.ones(size),
        group=group,
        year=about["year"].to_numpy(),
        fold=group % training.out_of_fold,
        validation=np.zeros(size, dtype=bool),
    )
    trained = train_model(config, rows, spec, training, seed=seed)
    for note in trained.notes:
        logging.getLogger("pdspark").warning("%s: %s", config.name, note)
    return trained.model


def to_sql(model: Model, dialect: str = "spark") -> str:
    """Returns the PD of a regression, scorecard or additive model as one SQL expression over its features."""
    from pdspark.models.export.sql import pd_expression

    return pd_expression(model, dialect)
