"""From samples to meters' inputs: validity, votes, analyses and raw frames."""
