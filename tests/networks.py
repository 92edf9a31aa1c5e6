"""Small DAG problems that several files of tests use."""

import mususie_ppl as ms

FIXED = ms.Prior([0.03, 0.08], slab_variance=0.5, noise_variance=1.5)
KNOWN = {"forbidden": [("x1", "x2")], "tiers": [["x3"], ["x2"]], "interventions": {"task2": ["x1"]}}
QUICK = {"seed": 1, "cores": 1, "progress": False}


def network(variables, tasks=2, rows=30, seed=1, standardize=False):
    truth = ms.simulate_dags(
        tasks=tasks,
        rows=rows,
        variables=variables,
        shared=variables - 2,
        private=int(tasks * variables < 16),
        seed=seed,
    )
    return ms.Tasks(truth.X, standardize=standardize)
