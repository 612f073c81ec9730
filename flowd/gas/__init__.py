"""Properties of natural gas: density, calorific value and viscosity."""
