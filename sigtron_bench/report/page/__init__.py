"""`report.html`, with its templates."""
