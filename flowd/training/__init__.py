"""Trains and judges GMDH models of the Joule-Thomson correction."""

from flowd.training import jt_report
from flowd.training.joule_thomson import TrainingPlan, train

__all__ = ["TrainingPlan", "jt_report", "train"]
