"""A run on disk: its manifest, its result files, the store from which it resumes, and merging."""
