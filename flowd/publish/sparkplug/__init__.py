"""Sparkplug B 3.0: the station as an edge node, with a device for each meter."""

from flowd.publish.sparkplug.node import EdgeNode

__all__ = ["EdgeNode"]
