"""The operator's page, health checks and Prometheus metrics."""
