"""What is billed of a station's entries. It is worked out as they come, by the station's code."""

__all__ = ["tables"]
