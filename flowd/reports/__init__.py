"""Reports for people."""

from flowd.reports.charts import Series, chart
from flowd.reports.html import THEME, Report, Sheet, check_destination, check_for_figures

__all__ = ["THEME", "Report", "Series", "Sheet", "chart", "check_destination", "check_for_figures"]
