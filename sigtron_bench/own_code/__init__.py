"""Snapshots of users' own code, so that workers run what the caller saw. See docs/architecture.md."""
