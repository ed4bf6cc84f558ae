"""The paper's curves and side studies. Each has a function that writes its files and returns a summary."""
