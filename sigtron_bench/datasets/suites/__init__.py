"""The suites: published collections of datasets that can be selected by name."""
