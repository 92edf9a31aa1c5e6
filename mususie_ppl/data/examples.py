"""The real data set that ships with the package."""

from pathlib import Path

import pandas as pd

from mususie_ppl.data.tasks import Tasks

DIABETES_PATH = Path(__file__).with_name("diabetes.csv")
DIABETES_CREDIT = (
    'Diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004), "Least Angle Regression", '
    "unscaled, as scikit-learn distributes it."
)


def load_diabetes(*, adjust: bool = False) -> Tasks:
    """Return the diabetes study of Efron et al. (2004): 442 patients, split by sex into two tasks.

    The response is disease progression after a year. The variables are age, body mass index, blood
    pressure and six correlated serum measurements, s1 to s6. The source codes sex as 1 and 2 without
    saying which is which, so the tasks are "sex1" and "sex2".

    The manual shows the paper's model on these data. With `adjust`, the rows of one task are weighted.
    """
    frame = pd.read_csv(DIABETES_PATH).sort_values("sex", kind="stable")
    return Tasks.from_frame(frame, task="sex", response="progression", adjust=adjust)
