"""Upgrade the records of the dataset cache."""

from typing import Any


def upgrade_cache_record(record: dict[str, Any], required_fingerprint: str | None) -> dict[str, Any]:
    """Return the parsed `record` with its field `verified`.

    Records without that field were never checked against the catalog. Such a record counts as verified
    if it has the catalog's `required_fingerprint`, or if the catalog requires none.
    """
    return {"verified": required_fingerprint in (None, record["info"]["fingerprint"])} | record
