"""A long run of the real daemon through faults, and a verdict on it."""
