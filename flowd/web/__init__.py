"""The operator's page, health checks and Prometheus metrics."""

from flowd.web.server import serve_http

__all__ = ["serve_http"]
