"""What every engine's result shares: summaries, draws, certification, ArviZ traces and storage."""
