"""What is particular to muSSVS: its target for the Gibbs sampler, its hyperprior, and a bare chain."""
