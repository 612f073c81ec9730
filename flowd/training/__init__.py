"""Trains and judges GMDH models of the Joule-Thomson correction."""
