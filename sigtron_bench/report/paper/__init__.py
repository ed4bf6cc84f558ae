"""`paper.html`: the paper's tables, figures and claims under its own numbers, with our values."""
