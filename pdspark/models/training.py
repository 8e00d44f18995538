"""Trains one model on one bank's rows: tuning, the final fit, fold models and recalibration."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg  # noqa: F401  (its BLAS must be loaded for the thread limit to reach it)
from threadpoolctl import threadpool_limits

from pdspark.config.models import ModelEntry, Training
from pdspark.errors import PdsparkError
from pdspark.models import folds as folding
from pdspark.models import hand_changes, registry
from pdspark.models.contract import FitFailed, Fitting, Model
from pdspark.models.estimators import register_configured
from pdspark.models.families.binned import Binned
from pdspark.models.folds import Fold
from pdspark.models.recalibration import recalibrate
from pdspark.models.registry import family
from pdspark.models.sample import Sample
from pdspark.models.search import Search, Trial, held_out_score, list_trials
from pdspark.models.shaping import Shaping
from pdspark.models.signs import wrong_signs
from pdspark.models.spec import FeatureSpec
from pdspark.models.training_rows import (
    MEND_BINS,
    MIN_VALIDATION,
    TrainingRows,
    can_validate,
    checked_sample,
    model_spec,
)

_STEPS_WITHOUT_HELD_OUT = 50


@dataclass(frozen=True)
class Trained:
    """A fitted model, with its fold models, chosen parameters, notes and tables."""

    model: Model
    fold_models: list[Model]
    """The i-th was fitted without borrower fold i."""
    parameters: dict[str, Any]
    notes: list[str]
    cv_auc: float | None
    cv_log_loss: float | None
    tables: dict[str, pd.DataFrame]


def train_model(
    entry: ModelEntry,
    rows: TrainingRows,
    spec: FeatureSpec,
    training: Training,
    *,
    seed: int = 0,
    threads: int = 1,
    out_of_fold: bool = False,
    unselected: Mapping[str, str] | None = None,
    strict: bool = True,
) -> Trained:
    """Searches, fits and recalibrates one model. Raises PdsparkError where the rows allow no fit.

    `unselected` has the features that feature selection dropped, with its reasons. Unless `strict`, a change
    by hand that these rows cannot carry leaves a note, and no error.
    """
    if entry.estimator:
        register_configured(entry.estimator)
    fitting = Fitting(seed, threads, entry.monotone, training.warm_start, training.prune)
    shaping = registry.shaping(entry.type, entry.params)
    own = model_spec(entry, spec)
    unselected = {} if entry.features or entry.own_columns else dict(unselected or {})
    # What the config names is not for feature selection to drop.
    named = {*entry.monotone, *(shaping.wanted if shaping else ())}
    own = own.only(name for name in own.names if name not in unselected or name in named)
    everything = checked_sample(rows, own, training.share_preprocessing)
    fitted = rows.fitted
    sample = everything.take(fitted)
    if not sample.has_both_outcomes:
        raise FitFailed(
            f"A model needs defaults and non-defaults, and {int(sample.target.sum())} of the {len(sample)} "
            "training rows are defaults. Check the label and the split."
        )
    scale = sample.count.sum() / sample.weight.sum()
    sample.weight, everything.weight = sample.weight * scale, everything.weight * scale
    if entry.is_given:  # Nothing is searched for, and no fold could change it.
        model = family(entry.type).fit(entry.type, sample, entry.settings(), fitting)
        return Trained(model, [], entry.settings(), fitting.notes, None, None, {})
    validation = everything.take(~fitted & (everything.weight > 0))
    run = _Run(entry, training, fitting, sample, validation, rows.embargo, shaping, strict)
    if shaping:
        run.stop_or_note(hand_changes.row_problems(shaping, sample), MEND_BINS)
    # The last digits of a BLAS product change with its thread count.
    with threadpool_limits(1, user_api="blas"):
        left_out = hand_changes.left_out(entry, spec, unselected)
        return run.train(np.asarray(rows.year)[fitted], np.asarray(rows.fold)[fitted], out_of_fold, left_out)


@dataclass
class _Run:
    """The training of one entry, from the search to the recalibration."""

    entry: ModelEntry
    training: Training
    fitting: Fitting
    sample: Sample
    validation: Sample
    embargo: int
    shaping: Shaping | None
    strict: bool

    def stop_or_note(self, problems: Iterable[str], cure: str) -> None:
        """Raises PdsparkError with these problems or, unless strict, adds them to the notes."""
        found = list(problems)
        if found and self.strict:
            raise PdsparkError(" ".join([*found, cure]))
        self.fitting.notes.extend(found)

    def train(
        self, year: np.ndarray, fold: np.ndarray, out_of_fold: bool, left_out: Mapping[str, str]
    ) -> Trained:
        """`left_out` has the features that the model gets only if they are named, with the reasons."""
        entry, notes, model_class = self.entry, self.fitting.notes, family(self.entry.type)
        given = folding.numbered_folds(fold, self.training.out_of_fold)
        trials = list_trials(entry, self.fitting.seed, self.training.skip_repeats)
        for trial in trials:
            suited = model_class.defaults_for(self.sample, trial.settings)
            trial.settings |= {k: v for k, v in suited.items() if k not in {**entry.params, **trial.choice}}
        stops = any(model_class.stops_early(trial.settings) for trial in trials)
        recalibrates = entry.recalibration != "none"
        validated = (stops or recalibrates or bool(model_class.steps)) and self._can_validate()

        chooses = len(trials) > 1 or (stops and not validated)
        folds = self._folds(year, given, chooses) if chooses or out_of_fold else []
        search = Search(entry.type, trials, entry.metric or self.training.metric, self.fitting)
        best = search.run(self.sample, folds)
        model, settings, curve = self._final_fit(best, validated)
        tables = {"trials": search.table(), **model.tables(self.sample)}
        if curve.size:
            step = np.arange(1, curve.shape[1] + 1)
            chosen = step == settings[str(model_class.steps)]
            columns = {"step": step, "train_loss": curve[0], "held_out_loss": curve[1], "chosen": chosen}
            tables["learning_curves"] = pd.DataFrame(columns)
        self.sample.prepared.clear()

        searched, scores = best.models, best.scores
        if model_class.stops_early(best.settings):
            # Each fold stopped where its own held-out rows looked best, which flatters its scores.
            steps = settings[str(model_class.steps)]
            searched = [
                m.rewind(steps) or self._refit(f, settings) for m, f in zip(searched, folds, strict=True)
            ]
            scores = [held_out_score(m, self.sample.take(f[1])) for m, f in zip(searched, folds, strict=True)]
        fold_models: list[Model] = []
        if out_of_fold or (recalibrates and not validated):
            coincide = len(folds) == len(given) and all(a is b for a, b in zip(folds, given, strict=True))
            fold_models = searched if coincide else [self._refit(f, settings) for f in given]
            notes += [_in_a_fold(note) for note in best.fallbacks if coincide]
        if self.shaping and isinstance(model, Binned):
            self.stop_or_note(
                hand_changes.unmet_forces(self.shaping, model), "Remove it from force, or mend the cause."
            )
            notes += hand_changes.remarks(self.shaping, model, self.sample)
            if dropped := hand_changes.why_dropped(self.shaping, model, left_out):
                tables["dropped_features"] = pd.DataFrame(dropped.items(), columns=["feature", "reason"])
            if changes := hand_changes.list_changes(self.shaping, settings, entry.monotone):
                measured = fold_models if out_of_fold else []
                tables["hand_changes"] = hand_changes.cost_table(
                    changes, measured, given, self.sample, settings, self.fitting, left_out
                )
        if recalibrates:
            model, *fold_models = self._recalibrated(model, fold_models, given, validated)
        notes += wrong_signs(model, self.sample, entry.monotone)
        cv_auc, cv_log_loss = np.mean(scores, axis=0).tolist() if scores else (None, None)
        repeated = set(map(_in_a_fold, notes))
        notes = [note for note in dict.fromkeys(notes) if note not in repeated]
        return Trained(
            model, fold_models if out_of_fold else [], settings, notes, cv_auc, cv_log_loss, tables
        )

    def _can_validate(self) -> bool:
        rows = self.validation
        enough = can_validate(rows.target, rows.count)
        if len(rows) and not enough:
            self.fitting.notes.append(
                f"The validation sample has under {MIN_VALIDATION} rows of an outcome; folds were used."
            )
        return enough

    def _folds(self, year: np.ndarray, given: list[Fold], chooses: bool) -> list[Fold]:
        """The folds for the search. It falls back to borrower folds, with a note, where years will not do.

        `given` are the rows' own borrower folds, and `chooses` says whether the search has anything to
        decide.
        """
        kind, count = self.entry.folds or self.training.folds, self.training.fold_count
        notes, sample = self.fitting.notes, self.sample
        if kind != "borrower" and self.training.prune and not chooses:
            notes.append(
                f"With nothing to choose, no {kind} folds were fitted; held-out scores are by borrower."
            )
            count = None
        elif kind != "borrower":
            split, usual = (folding.year_folds, 6) if kind == "year" else (folding.forward_folds, len(given))
            timed = split(year, count or usual, self.embargo)
            folds = folding.usable(sample, timed)
            if not folds:
                apart = f", with {self.embargo} between them for the label's horizon" if self.embargo else ""
                notes.append(
                    f"Too few years hold both outcomes for {kind} folds{apart}; borrower folds were used."
                )
            elif len(folds) < len(timed):
                notes.append(
                    f"{len(timed) - len(folds)} of {len(timed)} {kind} folds lack an outcome; left out."
                )
            if folds:
                return folds
        if count in (None, len(given)) and folding.is_balanced(sample, given):
            return given
        folds = folding.usable(
            sample, folding.stratified_folds(sample, count or len(given), self.fitting.seed)
        )
        if not folds:
            notes.append(
                "Too few borrowers default for cross-validation; the first trial's parameters were used."
            )
        return folds

    def _final_fit(self, best: Trial, validated: bool) -> tuple[Model, dict[str, Any], np.ndarray]:
        """The model on all training rows, its settings with the steps made definite, and its curve."""
        kind, model_class, settings = self.entry.type, family(self.entry.type), best.settings
        curve = _mean_curve([model.curve() for model in best.models if model.curve().size])
        start = best.models[0] if best.models and self.training.warm_start and model_class.resumes else None
        fitting = replace(self.fitting, start=start, held_out=self.validation if validated else None)

        def ending_at(steps: int) -> dict[str, Any]:
            return {**settings, str(model_class.steps): int(steps), "early_stopping": False}

        if model_class.stops_early(settings) and not validated:
            if not curve.size:
                fitting.notes.append(
                    f"No rows could be held out to stop by; the fit took {_STEPS_WITHOUT_HELD_OUT} steps."
                )
            settings = ending_at(curve[1].argmin() + 1 if curve.size else _STEPS_WITHOUT_HELD_OUT)
        model = model_class.fit(kind, self.sample, settings, fitting)
        curve = model.curve() if validated else curve
        if model_class.stops_early(settings):
            settings = ending_at(curve[1].argmin() + 1)
        return model, settings, curve

    def _refit(self, fold: Fold, settings: dict[str, Any]) -> Model:
        """Fits a fold's model from scratch. Starting from another model would let the held-out rows in."""
        rows, fitting = self.sample.take(fold[0]), replace(self.fitting, notes=[])
        if not rows.has_both_outcomes:
            raise FitFailed(
                "All defaults, or all non-defaults, lie in one borrower fold, so its rows cannot be scored "
                "out of fold. Raise training.min_defaults so that the bank uses the pooled model."
            )
        model = family(self.entry.type).fit(self.entry.type, rows, settings, fitting)
        self.fitting.notes.extend(map(_in_a_fold, fitting.notes))
        return model

    def _recalibrated(
        self, model: Model, fold_models: list[Model], folds: list[Fold], validated: bool
    ) -> list[Model]:
        """The model and its fold models, each recalibrated on rows that it has not seen."""
        method, notes = self.entry.recalibration, self.fitting.notes
        if validated:
            rows = self.validation
            return [
                recalibrate(each, method, each.predict(rows.frame), rows.target, rows.weight, notes)
                for each in (model, *fold_models)
            ]
        rows, pds = self.sample, np.empty(len(self.sample))
        for each, (_, held) in zip(fold_models, folds, strict=True):
            pds[held] = each.predict(rows.take(held).frame)
        # A fold's map is learnt on the other folds, like its model.
        seen = [np.ones(len(rows), dtype=bool), *(fit for fit, _ in folds)]
        return [
            recalibrate(each, method, pds[on], rows.target[on], rows.weight[on], notes)
            for each, on in zip((model, *fold_models), seen, strict=True)
        ]


def _in_a_fold(note: str) -> str:
    return f"In a fold: {note}"


def _mean_curve(curves: list[np.ndarray]) -> np.ndarray:
    """The folds' mean learning curve. A fold that has stopped keeps its last losses."""
    length = max((curve.shape[1] for curve in curves), default=0)
    if not length:
        return np.empty((2, 0))
    return np.mean([np.pad(c, ((0, 0), (0, length - c.shape[1])), mode="edge") for c in curves], axis=0)
