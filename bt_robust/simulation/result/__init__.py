"""A run's result: its figures, benchmark, loss record and warnings."""
