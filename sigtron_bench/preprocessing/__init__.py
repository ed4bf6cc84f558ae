"""Convert a table to features and labels: column types, encoders, scaling, splitters and screening tests."""
