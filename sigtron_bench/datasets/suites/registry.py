"""The registry of suites, and the selection of datasets by name, glob or group."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.datasets.suites.bundled import BundledSuite
from sigtron_bench.datasets.suites.catalog import CatalogEntry
from sigtron_bench.datasets.suites.delgado import DelgadoSuite
from sigtron_bench.datasets.suites.imblearn import ImblearnSuite
from sigtron_bench.datasets.suites.keel import KeelSuite
from sigtron_bench.datasets.suites.suite import Suite
from sigtron_bench.errors import InputError, make_unknown_name_error

SUITES: dict[str, Suite] = {
    suite.name: suite for suite in (DelgadoSuite(), KeelSuite(), ImblearnSuite(), BundledSuite())
}


def list_all_entries() -> list[CatalogEntry]:
    """Return the catalog entries of all suites."""
    return [entry for suite in SUITES.values() for entry in suite.catalog.values()]


def list_group_names() -> list[str]:
    """Return the distinct group names of all suites."""
    return list(dict.fromkeys(group for entry in list_all_entries() for group in entry.groups))


def get_suite(name: str) -> Suite:
    """Return the suite of the dataset with exactly this `name`, or raise `InputError`."""
    for suite in SUITES.values():
        if name in suite.catalog:
            return suite
    raise _make_unknown_dataset_error(name)


def get_entry(name: str) -> CatalogEntry:
    """Return the catalog entry of the dataset with exactly this `name`, or raise `InputError`."""
    return get_suite(name).catalog[name]


def get_catalog_info(name: str) -> DatasetInfo:
    """Describe the dataset `name` from the catalog: classes are unnamed, and nominal columns not encoded."""
    entry = get_entry(name)
    train, test, features, classes = entry.dimensions
    return DatasetInfo(
        fingerprint="", origin=get_suite(name).name, train=train, test=test, features=features,
        classes=("",) * classes, parent=entry.parent, warnings=entry.warnings,
    )  # fmt: skip


def select_datasets(patterns: Sequence[str]) -> list[str]:
    """Expand the names, globs and groups in `patterns` to distinct dataset names, in order."""
    return list(dict.fromkeys(name for pattern in patterns for name in _match_pattern(pattern)))


def _match_pattern(pattern: str) -> list[str]:
    normalized_pattern = _normalize_name(pattern)
    names = [entry.name for entry in list_all_entries() if _has_name_or_group(entry, normalized_pattern)]
    if names:
        return names
    if not any(wildcard in normalized_pattern for wildcard in "*?["):
        raise _make_unknown_dataset_error(pattern)
    # The longest prefix decides, so that a new suite never changes what an old glob means.
    prefixes = [
        suite.prefix
        for suite in SUITES.values()
        if normalized_pattern.startswith(_normalize_name(suite.prefix))
    ]
    prefix = max(prefixes, key=len)
    for suite in SUITES.values():
        if suite.prefix == prefix:
            names += [
                name for name in suite.catalog if fnmatchcase(_normalize_name(name), normalized_pattern)
            ]
    if names:
        return names
    raise InputError(
        f"No dataset matches '{pattern}'. `sigtron-bench datasets list` shows the names. "
        f"A glob must spell out the prefix of {', '.join(_list_prefix_globs())}."
    )


def _has_name_or_group(entry: CatalogEntry, normalized_pattern: str) -> bool:
    """Return whether `normalized_pattern` is the name of `entry` or of one of its groups."""
    return any(_normalize_name(name) == normalized_pattern for name in (entry.name, *entry.groups))


def _list_prefix_globs() -> list[str]:
    return [f"{suite.prefix}*" for suite in SUITES.values() if suite.prefix]


def _make_unknown_dataset_error(name: str) -> InputError:
    dataset_names = [entry.name for entry in list_all_entries()]
    return make_unknown_name_error("dataset", name, dataset_names + list_group_names())


def _normalize_name(name: str) -> str:
    """Lower-case `name` and replace its underscores by hyphens, since publishers differ on both."""
    return name.strip().lower().replace("_", "-")
