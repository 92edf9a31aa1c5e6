"""The gold standard and the differential model for DAGs. `target` states their posterior.

The sampler's state is in `graph`, and a node's evidence in `families`. A sweep, in `sweeps`, makes `moves` on
edges, and a `reordering` of `blocks` of nodes by tables of `parent_sets`. `engine` searches, and runs the
`chains`. `candidates` and `tuning` decide only how soon the posterior is seen. `exact` enumerates it instead.
"""
