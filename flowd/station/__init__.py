"""The station file: its sections, and the validated Station that they describe."""
