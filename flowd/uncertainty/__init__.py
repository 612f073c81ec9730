"""Uncertainty after the GUM (JCGM 100): budgets, coverage factors and regression."""
