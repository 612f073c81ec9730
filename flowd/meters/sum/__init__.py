"""Meters that are made of other meters."""

from flowd.meters.sum.signed_sum import KIND, SumSettings, SumSource, signs_of

__all__ = ["KIND", "SumSettings", "SumSource", "signs_of"]
