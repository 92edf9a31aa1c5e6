"""Studies that reproduce the paper and test the engines. Run ``python -m validation --help``.

"The paper" is Li and Zhou, "Bayesian Multi-task Variable Selection with an Application to Differential DAG
Analysis".
"""
