"""From the user's rows to working data, for which the paper's model is true."""
