"""Reports for people."""

from flowd.reports.html import THEME, Report, Sheet, check_destination

__all__ = ["THEME", "Report", "Sheet", "check_destination"]
