import numpy as np
import pytest
from oracles import small_data

import mususie_ppl as ms


@pytest.mark.parametrize(
    ("request_", "remedy"),
    [
        (lambda: ms.exact(ms.Tasks(*small_data(variables=200))), "use sample"),
        (lambda: ms.exact(ms.Tasks(*small_data(variables=12)), model="mususie"), "use sample"),
        (lambda: ms.exact_dags(ms.Tasks(small_data(variables=60)[0])), "use sample_dags"),
        (lambda: ms.sample(ms.Tasks(*small_data()), draws=10**11), "fewer draws"),
        (lambda: ms.metropolis(ms.Tasks(*small_data()), iterations=10**12, draws=10**11), "fewer draws"),
        (
            lambda: ms.sample(ms.Tasks(*small_data(variables=2000)), ms.Prior(max_effects=2000)),
            "lower max_effects",
        ),
        (lambda: ms.sample(ms.Tasks(*small_data(variables=2000)), chains=200, draws=10), "or chains"),
        (
            lambda: ms.metropolis(ms.Tasks(*small_data(variables=2000, rows=500)), chains=1000, draws=1),
            "fewer chains",
        ),
        (
            lambda: ms.fit(ms.Tasks(*small_data(variables=6000)), ms.Prior(max_effects=6000)),
            "lower max_effects",
        ),
        (lambda: ms.sample_dags(ms.Tasks(small_data()[0]), draws=10**11), "fewer draws"),
        (lambda: ms.fit(ms.Tasks(*small_data())).to_trace(draws=10**11), "fewer draws"),
        (lambda: ms.Tasks([np.eye(3)] * 201), "leave out some tasks"),
    ],
)
def test_oversized_requests_are_refused_with_an_estimate_and_a_remedy(request_, remedy):
    with pytest.raises(ms.InputError, match=rf"This needs .*\d.* the limit is .*{remedy}"):
        request_()


@pytest.mark.parametrize(
    ("variables", "options", "remedy"),
    [
        (5, {"temperatures": 10**8}, "temperatures"),
        (5, {"chains": 10**5}, "or chains"),
        (1300, {}, "fewer variables"),
        (1000, {"prior": ms.Prior(max_effects=10**6), "temperatures": 100}, "lower max_effects"),
    ],
)
def test_a_sample_of_graphs_past_a_limit_is_refused(variables, options, remedy):
    with pytest.raises(ms.InputError, match=remedy):
        ms.sample_dags(ms.Tasks(small_data(variables=variables)[0]), **options)
