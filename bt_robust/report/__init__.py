"""Tables, charts and pages for people."""

from bt_robust.report.csv_export import write_csv
from bt_robust.report.writing import write_report

__all__ = ["write_csv", "write_report"]
