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
        Column("auc_pr", "double", "Average precision; a random score would have the slice's default rate"),
        Column("f_max", "double", "The F-score: the best F1 over all thresholds"),
    ),
)

CURVES = Table(
    "curves",
    "Points on the ROC, precision-recall and calibration curves, and the distribution of the PDs",
    ("bank_id", "model", "sample", "curve", "point"),
    (
        BANK,
        MODEL,
        SAMPLE,
        Column("curve", "string", "roc, precision_recall, calibration or distribution"),
        Column("point", "int", "The point's place on the curve, from 1"),
        Column(
            "x",
            "double",
            "roc: false-positive rate; precision_recall: recall; calibration: mean PD; "
            "distribution: the geometric middle of a bin of PD",
        ),
        Column(
            "y",
            "double",
            "roc: recall; precision_recall: precision; calibration: default rate; distribution: share",
        ),
        Column("threshold", "double", "The lowest PD that is refused, or the lowest PD of the decile or bin"),
        Column("share", "double", "The share of the sample that is refused, or lies in the decile or bin"),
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
        Column("is_best_payoff", "boolean", "Whether this level has the highest payoff of its policy"),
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

PAIRWISE_TESTS = Table(
    "pairwise_tests",
    "Each model against each other on held-out rows. A pair appears both ways round",
    ("bank_id", "model", "other_model", "sample", "horizon", "test", "metric"),
    (
        BANK,
        MODEL,
        Column("other_model", "string", "The model that it is tested against"),
        SAMPLE,
        Column("horizon", "string", "main (the label's horizon) or second"),
        Column("test", "string", "delong or diebold_mariano"),
        Column("metric", "string", "What is compared: auc, brier or log_loss"),
        _OBSERVATIONS,
        _OBLIGORS,
        _DEFAULTS,
        Column("improvement", "double", "The difference, positive where model is better than other_model"),
        Column("improvement_low", "double", "The lower bound of its interval"),
        Column("improvement_high", "double", "The upper bound of its interval"),
        Column("statistic", "double", "improvement / its standard error"),
        Column("p_value", "double", "Two-sided, for this pair alone"),
        Column("p_value_holm", "double", "The same, allowing by Holm's method for all pairs on this metric"),
    ),
)

PD_SHIFTS = Table(
    "pd_shifts",
    "A challenger's PDs against the benchmark's on the same held-out rows, by outcome",
    ("bank_id", "model", "sample", "defaulted", "band"),
    (
        BANK,
        MODEL,
        SAMPLE,
        Column("defaulted", "boolean", "The rows' outcome"),
        Column("band", "int", "0 for all those rows; from 1, up to ten quantile bands of the benchmark's PD"),
        Column("benchmark", "string", "The benchmark's name in the config"),
        _OBSERVATIONS,
        Column("benchmark_median", "double", "The weighted median of the benchmark's PD"),
        Column("model_p10", "double", "The 10th percentile of the challenger's PD"),
        Column("model_median", "double", "Its median"),
        Column("model_p90", "double", "Its 90th percentile"),
        Column("share_higher", "double", "The share of rows to which the challenger gives the higher PD"),
        Column("share_lower", "double", "The share to which it gives the lower PD"),
    ),
)

AUC_BY_ROUND = Table(
    "auc_by_round",
    "The AUC of each fitted booster when it is cut short, on a sample of rows",
    ("bank_id", "model", "sample", "round"),
    (
        BANK,
        MODEL,
        SAMPLE,
        Column("round", "int", "The trees that are used; the highest is the whole model"),
        Column("auc", "double", "The area under the ROC curve"),
        Column("observations", "long", "The sampled rows; see evaluation.curve_rows"),
        Column("defaults", "long", "The defaults among them, sampled at a rate of their own"),
    ),
)

FRENCH_TABLES = Table(
    "french_tables",
    "The French study's Tables 4, 7 and 8 for these data, beside the printed figures",
    ("paper_table", "system", "figure"),
    (
        Column("paper_table", "int", "4 (the scales), 7 (accuracy) or 8 (capital)"),
        Column("system", "string", "The study's name: Logit, LogReg, MLP1, MLP2, MLP3, RF, GB or Standard"),
        Column(
            "figure",
            "string",
            "differentiation, inversion, auc or f_score, averaged over training and test; or qq_train, "
            "qq_test, mm_train or mm_test: RWA density less logit's, under pit_ttc (QQ) or raw (MM)",
        ),
        Column("model", "string", "The model that stands for the system; null for standardised capital"),
        Column("value", "double", "The plain mean over banks; null where no model stands for the system"),
        Column("paper_value", "double", "The printed figure, as a fraction"),
        Column("banks", "int", "The banks behind value"),
    ),
)

FRENCH_FINDINGS = Table(
    "french_findings",
    "Whether each finding of the French study holds on these data",
    ("number",),
    (
        Column("number", "int", "The finding's place in the report"),
        Column("finding", "string", "Its name, such as forest_overfits"),
        Column("claim", "string", "What the study finds"),
        Column("measure", "string", "The figure that is taken at each bank"),
        Column("holds_if", "string", "above or below: the side of threshold on which the finding holds"),
        Column("threshold", "double", "The limit for value"),
        Column("value", "double", "The figure's plain mean over banks"),
        Column("value_low", "double", "The lower bound of its 90 % interval over banks, or of a margin"),
        Column("value_high", "double", "The upper bound"),
        Column("banks", "int", "The banks behind value"),
        Column("banks_agreeing", "int", "Those whose own figure is on the finding's side"),
        Column("verdict", "string", "holds, does not hold or cannot tell"),
        Column("reason", "string", "Why one cannot tell; otherwise null"),
        Column("paper_value", "double", "The same figure from the study's own tables by bank"),
        Column("paper_verdict", "string", "The verdict that those tables get by the same rule"),
    ),
)
