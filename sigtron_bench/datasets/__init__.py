"""Datasets: the published suites and users' files. Everything ends as a `Dataset`."""
