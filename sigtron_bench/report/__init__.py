"""Present what `analysis` computed as tables, figures, a page and terminal output.

`contents.py` lists a report's files, and `build.write_report` writes them.
"""
