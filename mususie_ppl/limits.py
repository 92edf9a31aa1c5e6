"""The largest requests that the engines take. Each is checked before anything is allocated."""

from mususie_ppl.errors import InputError

TASKS = 200
# The numbers that an engine for selection may hold at once, besides the data: 8 GB.
NUMBERS = 10**9
# A sweep's work grows with the square of the effects in use.
SAMPLED_EFFECTS = 500
# The side of the matrices that expectation propagation factorises.
EP_SIZE = 5000
# The side of those that stand in for a changed PyMC model: K × p, and its other continuous values.
CHANGED_MODEL = 5000
# Numbers kept for the draws, in their compact form, and in a dense ArviZ trace.
DRAW_ENTRIES = 2 * 10**8
TRACE_ENTRIES = 2 * 10**8
EXACT_MODELS = 3 * 10**7
EXACT_FACTORIZATIONS = 2 * 10**6
DAG_EDGES = 10**7
# For `sample_dags`: the numbers that a run holds at its peak, and each chain's replicas.
DAG_SAMPLER_ENTRIES = 10**9
TEMPERATURES = 100
EXACT_DAG_VARIABLES = 18
# For the gold standard: the variables, one node's choices of parents in all tasks, and the terms in all.
EXACT_GRAPH_VARIABLES = 13
EXACT_DAG_CHOICES = 2**21
# For the differential model: the entries of one node's matrices, over all choices and noise variances.
EXACT_TIED_ENTRIES = 2**23
EXACT_DAG_TERMS = 4 * 10**9
CALIBRATION_TASKS = 12


def require_within(what: str, amount: int, limit: int, remedy: str) -> None:
    """Raise `InputError` with the estimate and the remedy when `amount` is over `limit`."""
    if amount > limit:
        digits = len(str(amount)) - 1 if amount < 10**300 else int(amount.bit_length() * 0.30103)
        shown = f"{amount:,}" if digits < 15 else f"about 10^{digits}"
        raise InputError(f"This needs {shown} {what}, and the limit is {limit:,}; {remedy}.")
