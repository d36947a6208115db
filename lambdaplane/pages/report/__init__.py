"""Offline pages about finished runs, built from their result folders alone."""

from lambdaplane.pages.report.comparison import write_comparison
from lambdaplane.pages.report.page import write_report

__all__ = ["write_comparison", "write_report"]
