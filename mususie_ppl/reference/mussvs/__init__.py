"""The muSSVS sampler: its Gibbs sweeps, searches, jumps and tempering."""
