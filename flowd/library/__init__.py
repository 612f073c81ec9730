"""What `flowd.api` adds to the engine: gases and meters on arrays, and tables of the past."""
