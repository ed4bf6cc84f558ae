"""Upgrades of everything that earlier releases stored, so that other code sees only the current formats.

Each module belongs to one kind of file, and is called by the code that reads that file. Its constants
describe a released format and never change. docs/reference/formats.md lists the formats' differences.
"""
