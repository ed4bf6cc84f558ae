"""The parts that `fit` adds to a run's report: its summary, tables and figures."""
