"""The verdict on each result, and the gas that it adds."""
