"""`Pips`: what the manual of c9fcdfc calls any result with inclusion probabilities."""

from mususie_ppl.results.selection import Selection

Pips = Selection
