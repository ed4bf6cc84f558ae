"""Read a user's file of any supported format, or a DataFrame, into a `Table` of cells."""
