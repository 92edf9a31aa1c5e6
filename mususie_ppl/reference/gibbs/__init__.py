"""The compiled sampler of muSSVS and muSuSiE, which both put variables in L labelled effects.

An effect is empty, or holds one variable and the subset of tasks in which it acts. In muSuSiE an effect is
one of the paper's single effects: it has its own slab variance, and several may hold the same variable. In
muSSVS they share one variance and hold different variables.
"""
