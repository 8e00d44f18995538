"""How accurate each model is, for whom, what it would have earned, and whether it beats the benchmark."""

from pdspark.store.schema import BANK, MODEL, SAMPLE, Column, Table

_OBSERVATIONS = Column("observations", "long", "Rows with a PD and a known outcome, unweighted")
_OBLIGORS = Column("obligors", "long", "Distinct borrowers among those rows")
_DEFAULTS = Column("defaults", "long", "Those rows that are flagged as defaulting, unweighted")

METRICS = Table(
    "metrics",
    "One figure a row, weighted where the data are. A figure that is undefined has no row",
    ("bank_id", "model", "sample", "metric"),
    (
        BANK,
        MODEL,
        SAMPLE,
        Column("metric", "string", "The figure's name, such as auc, brier, log_loss, ks or f_max"),
        Column("value", "double", "Its value; rates and shares are fractions"),
    ),
)

METRIC_SLICES = Table(
    "metric_slices",
    "Accuracy and fairness by period, segment and group, and at the second horizon",
    ("bank_id", "model", "sample", "dimension", "name", "value"),
    (
        BANK,
        MODEL,
        SAMPLE,
        Column("dimension", "string", "period, segment, group or horizon"),
        Column("name", "string", "The column that is sliced; as_of for periods, months for the horizon"),
        Column("value", "string", "The slice: an ISO date, a column's value, '(missing)', or the months"),
        _OBSERVATIONS,
        _OBLIGORS,
        _DEFAULTS,
        Column("default_rate", "double", "The weighted share of rows that defaulted"),
        Column("mean_pd", "double", "The weighted mean of the model's PD"),
        Column("auc", "double", "The area under the ROC curve; null without both outcomes"),
        Column("auc_low", "double", "The lower bound of the AUC's interval, clustered by borrower"),
        Column("auc_high", "double", "The upper bound of that interval"),
        Column("ks", "double", "The widest gap between the PD distributions of defaulters and others"),
        Column("brier", "double", "The mean squared error of the PD"),
        Column("log_loss", "double", "The mean negative log-likelihood"),
        Column("calibration_slope", "double", "Slope of the outcome on the PD's log-odds; ideally 1"),
        Column("calibration_intercept", "double", "The intercept of the same regression; ideally 0"),
        Column("approval_rate", "double", "The share with a PD under evaluation.threshold"),
        Column("false_positive_rate", "double", "The share of non-defaulters refused at that threshold"),
        Column("false_negative_rate", "double", "The share of defaulters approved at that threshold"),
    ),
)

CURVES = Table(
    "curves",
    "Points on the ROC, precision-recall and calibration curves",
    ("bank_id", "model", "sample", "curve", "point"),
    (
        BANK,
        MODEL,
        SAMPLE,
        Column("curve", "string", "roc, precision_recall or calibration"),
        Column("point", "int", "The point's place on the curve, from 1"),
        Column("x", "double", "roc: false-positive rate; precision_recall: recall; calibration: mean PD"),
        Column("y", "double", "roc: recall; precision_recall: precision; calibration: default rate"),
        Column("threshold", "double", "The lowest PD that is refused, or the lowest PD of the decile"),
        Column("share", "double", "The share of the sample that is refused, or that lies in the decile"),
    ),
)

ECONOMICS = Table(
    "economics",
    "What each lending policy would have earned and lost. Sums are weighted and run over all periods",
    ("bank_id", "model", "sample", "policy", "level"),
    (
        BANK,
        MODEL,
        SAMPLE,
        Column("policy", "string", "pd_threshold (approve under a PD) or acceptance_rate (approve a share)"),
        Column("level", "double", "The policy's PD threshold or acceptance rate"),
        Column("highest_pd", "double", "The highest PD among the approved"),
        Column("approval_rate", "double", "The share of rows approved"),
        Column("approved", "double", "Rows approved; those tied at the cut-off count pro rata"),
        Column("approved_defaults", "double", "Approved rows that defaulted"),
        Column("bad_rate", "double", "approved_defaults / approved"),
        Column("payoff", "double", "The sum of payoff_good and payoff_bad over the approved"),
        Column("approved_exposure", "double", "The exposure of the approved"),
        Column("expected_loss", "double", "PD x evaluation.lgd x exposure, over the approved"),
        Column("realised_loss", "double", "evaluation.lgd x exposure, over the approved that defaulted"),
        Column(
            "value_added", "double", "The saving from cutting the refused, as a share of the ideal saving"
        ),
        Column("loss_reduction", "double", "1 - realised_loss / the benchmark's under the same policy"),
    ),
)

COMPARISONS = Table(
    "comparisons",
    "Tests of each model against the benchmark on held-out rows, allowing for repeated borrowers",
    ("bank_id", "model", "sample", "horizon", "test", "metric"),
    (
        BANK,
        Column("model", "string", "The challenger; '(all)' for a test of all challengers at once"),
        SAMPLE,
        Column("horizon", "string", "main (the label's horizon) or second"),
        Column("test", "string", "delong, diebold_mariano, reality_check or spa"),
        Column("metric", "string", "What is compared: auc, brier or log_loss"),
        Column("benchmark", "string", "The benchmark's name in the config"),
        Column("best_model", "string", "For '(all)': the challenger that gives the statistic"),
        _OBSERVATIONS,
        _OBLIGORS,
        _DEFAULTS,
        Column("model_value", "double", "The challenger's figure"),
        Column("benchmark_value", "double", "The benchmark's figure on the same rows"),
        Column("improvement", "double", "Their difference, positive where the challenger is better"),
        Column("improvement_low", "double", "The lower bound of its interval; null for '(all)'"),
        Column("improvement_high", "double", "The upper bound of its interval; null for '(all)'"),
        Column("statistic", "double", "improvement / its standard error; for reality_check, improvement"),
        Column("p_value", "double", "Two-sided for one model; for '(all)', of 'no challenger is better'"),
    ),
)
