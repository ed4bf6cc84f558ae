"""The report's labels and sentences."""
