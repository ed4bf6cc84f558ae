"""The rule that a command replaces or deletes only files that sigtron-bench wrote, and never an input."""
