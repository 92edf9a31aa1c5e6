"""The methods that the `dags` study compares with ours."""

import numpy as np
from numpy.typing import ArrayLike

from mususie_ppl.data.simulate import SimulatedDags
from validation.baselines import graphs
from validation.baselines.jesc import jesc
from validation.baselines.mpenpc import mpenpc, neighbourhoods
from validation.runner.study import Method, Plan, Setting, plans

# The values that the paper tries.
ALPHAS = (0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05)
PENALTIES = (1, 2, 3, 4, 5)
TWO_TASKS = {"tasks": 2}


def separate_pc(data: SimulatedDags, setting: Setting, seed: int, alpha: float) -> ArrayLike:
    return np.array([graphs.pc(x, alpha) for x in data.X])


def separate_ges(data: SimulatedDags, setting: Setting, seed: int, penalty: float) -> ArrayLike:
    return np.array([graphs.ges([x], penalty) for x in data.X])


def joint_ges(data: SimulatedDags, setting: Setting, seed: int, penalty: float) -> ArrayLike:
    return graphs.joint_ges(data.X, penalty, seed)


def separate_flop(data: SimulatedDags, setting: Setting, seed: int) -> ArrayLike:
    return np.array([graphs.flop(x, penalty=2.0, restarts=20) for x in data.X])


def jesc_in_true_order(data: SimulatedDags, setting: Setting, seed: int) -> ArrayLike:
    return jesc(data.X, data.order.tolist(), seed)


def mpenpc_both_steps(data: SimulatedDags, setting: Setting, seed: int) -> ArrayLike:
    return mpenpc(data.X)


def mpenpc_first_step(data: SimulatedDags, setting: Setting, seed: int) -> ArrayLike:
    return neighbourhoods(data.X)


METHODS = [
    Method(
        "pc",
        separate_pc,
        plans(2, 10, 50),
        "PC on each task alone, at α = 0.005.",
        options={"alpha": 0.005},
        quoted_as="PC",
    ),
    Method(
        "ges",
        separate_ges,
        plans(2, 10, 50),
        "GES on each task alone, at a cost of 2 log p for each edge.",
        options={"penalty": 2},
        quoted_as="GES",
    ),
    Method(
        "joint_ges",
        joint_ges,
        plans(Plan(2, TWO_TASKS), 10, 50),
        "GES on the tasks' summed score, at a cost of 2 log p for each edge, then a LASSO for each task.",
        options={"penalty": 2},
        quoted_as="joint GES",
        requires=("sklearn",),
    ),
    Method(
        "flop",
        separate_flop,
        plans(Plan(2, TWO_TASKS), 10, 50),
        "FLOP on each task alone, with its recommended BIC penalty of 2 and 20 restarts. It takes no seed, "
        "so its figures vary a little between runs. It is not in the paper.",
        requires=("flopsearch",),
    ),
    Method(
        "jesc",
        jesc_in_true_order,
        plans(Plan(2, TWO_TASKS), 50, 50),
        "JESC. It needs an order and is given the true one, as in the scripts behind the paper's tables.",
        quoted_as="JESC",
    ),
    Method(
        "mpenpc",
        mpenpc_both_steps,
        plans(Plan(2, TWO_TASKS), 50, 50),
        "Our reading of MPenPC: joint neighbourhood selection, then PC at α = 0.01. It does not reproduce "
        "the paper's figures, whose scripts stop after the first step.",
        quoted_as="MPenPC",
    ),
    Method(
        "mpenpc_first_step",
        mpenpc_first_step,
        plans(Plan(2, TWO_TASKS), 50, 50),
        "Our reading of MPenPC, stopped before PC as the scripts behind the paper's tables are. It does not "
        "reproduce their figures either.",
        quoted_as="MPenPC",
    ),
]
