"""Proving a turbine meter against a bank of masters: the plan, the runs, and what they come to."""
