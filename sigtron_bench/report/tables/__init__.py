"""Build formatted tables, and render them as LaTeX and Markdown."""
