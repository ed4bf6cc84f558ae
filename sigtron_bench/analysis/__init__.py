"""Compute methods' scores, statistics and the comparison with the paper from a run's results.

`run.analyze_run` is the entry point. Nothing here formats text or writes a file.
"""
