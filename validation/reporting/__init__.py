"""Tables and plots of stored replicates."""
