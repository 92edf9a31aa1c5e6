"""The cells of `selection` that fall more than three standard errors under the paper's, with more data."""

from dataclasses import replace

from validation.runner.study import plans
from validation.studies import selection

STUDY = replace(
    selection.STUDY,
    name="shortfalls",
    description=(
        "The LASSO in the two settings where the `selection` study lists it as short of the paper: in "
        "precision with 100 rows, and in sensitivity with 500. The first ten data sets are that study's."
    ),
    settings=[
        {"tasks": 2, "variables": 600, "rows": 100, "shared": 25, "private": 5, "noise_variance": 4},
        {"tasks": 2, "variables": 1000, "rows": 500, "shared": 25, "private": 2, "noise_variance": 1},
    ],
    methods=[replace(method, plans=plans(1, 100, 500)) for method in selection.STUDY.select(["lasso"])],
    extra_tables=None,
)
