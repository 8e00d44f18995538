"""The figures that the French study prints, in per cent."""

from __future__ import annotations

import pandas as pd

# The model types that can stand for each of its systems, the closest first.
TYPES = {
    "Logit": ("logit",),
    "LogReg": ("ridge", "logistic"),
    "MLP1": ("mlp1",),
    "MLP2": ("mlp2",),
    "MLP3": ("mlp3",),
    "RF": ("random_forest",),
    "GB": ("gradient_boosting", "xgboost", "lightgbm"),
    "Standard": ("external_rating",),
}
SYSTEMS = tuple(TYPES)

# By table and figure, in the order of SYSTEMS. Table 8 is measured from Logit.
SUMMARIES = {
    (4, "differentiation"): (87, 84, 83, 88, 89, 81, 84, 45),
    (4, "inversion"): (3, 5, 6, 6, 3, 7, 9, 13),
    (7, "auc"): (83, 85, 85, 86, 87, 92, 87, 77),
    (7, "f_score"): (11, 13, 13, 15, 15, 41, 17, 7),
    (8, "qq_train"): (0, 0, 2, -2, -1, -10, 16, 6),
    (8, "qq_test"): (0, 0, 2, -2, 0, -5, 18, 10),
    (8, "mm_train"): (0, 1, 3, 0, 1, -4, 22, 23),
    (8, "mm_test"): (0, 2, 3, 0, 2, 2, 24, 27),
}

# From Tables 3, 6 and 8: the six banks in training, then the six in the test year.
_BY_BANK = """\
differentiation Logit      96  98  99  95  53  92    83 100  92  88  58  88
differentiation LogReg     94  92  92  89  74  92    75  83  88  88  46  92
differentiation MLP1       91  94  94  97  73  83    79  83  82  92  50  83
differentiation MLP2       91  99  99  97  86  98    63  92  96  88  63  88
differentiation MLP3       97 100  97  98  83  97    92  96  88  71  58  88
differentiation RF         92  95  97  99  86  98    67  63  63  71  71  71
differentiation GB         88 100  99 100  95  99    54  88  71  82  54  83
differentiation Standard   43  43  54  45  34  43    43  50  54  43  36  50
inversion       Logit       1   0   0   0  10   4     8   0   4   0   8   4
inversion       LogReg      1   5   5   0   6   2    17   0   4   0   8   8
inversion       MLP1        3   2   3   0   6   3    17   4  11   0  25   0
inversion       MLP2        4   0   0   0   2   1    25   4   4  13  17   0
inversion       MLP3        0   0   1   0   2   1     0   0   4   4  25   4
inversion       RF          3   0   1   0   0   0    13   8  17  21  13   4
inversion       GB          4   0   0   0   1   0    33  13  17  14  21   4
inversion       Standard   17  16   8  17  10  17    14  18  11  21   7   4
auc             Logit      84  81  86  83  80  82    83  81  86  84  79  82
auc             LogReg     85  82  87  85  83  84    86  82  89  86  84  85
auc             MLP1       86  82  88  86  84  85    86  83  89  86  83  85
auc             MLP2       88  83  89  87  86  86    86  83  89  86  83  86
auc             MLP3       88  84  90  88  87  87    86  83  90  86  84  86
auc             RF         98  94  98  97  99  97    87  83  90  88  85  87
auc             GB         89  84  89  88  89  87    86  83  89  86  84  85
auc             Standard   77  76  81  77  73  76    77  78  83  78  77  77
qq              LogReg      3   1   7  -8   3  -4     3   1   8  -9   4  -5
qq              MLP1       15   0   4  -9   4  -3    16   0   4 -10   4  -4
qq              MLP2       12  -3  -5 -14   6  -9    14  -3  -6 -14   8 -10
qq              MLP3       -2 -25  14   1  -6   9    -2 -27  17   4  -5  12
qq              RF          9   0   7 -18 -46 -14    12   3  13 -13 -34 -10
qq              GB         38   1  20  -4  21  17    41   2  24  -2  25  20
qq              Standard   14  -8  22  11  -9   8    15  -5  27  16  -4   9
qq              Logit       0   0   0   0   0   0     0   0   0   0   0   0
"""


def by_bank() -> pd.DataFrame:
    """Rows of figure, system, sample, bank_id and value, as fractions."""
    rows = [
        (figure, system, "train" if at < 6 else "test", f"Bank {at % 6 + 1}", int(value) / 100)
        for figure, system, *values in map(str.split, _BY_BANK.splitlines())
        for at, value in enumerate(values)
    ]
    return pd.DataFrame(rows, columns=["figure", "system", "sample", "bank_id", "value"])
