"""The losses of the preset `losses`, which any run may name as models."""

import tomllib
from collections.abc import Sequence

from sigtron_bench.models.registry import BASELINES, GRIDS
from sigtron_bench.models.settings import ModelSettings, OwnLossSettings
from sigtron_bench.models.spec import parse_spec
from sigtron_bench.resources import PRESETS


def find_preset_losses(specs: Sequence[str], settings: ModelSettings) -> tuple[OwnLossSettings, ...]:
    """Return the preset's entries that `specs` name, unless `settings` or the registry has that name."""
    own_names = {entry.name.lower() for entry in (*settings.own_models, *settings.own_losses)}
    undefined_names = {parse_spec(spec).head for spec in specs} - own_names - {*GRIDS, *BASELINES}
    entries = tomllib.loads((PRESETS / "losses.toml").read_text(encoding="utf-8"))["own_losses"]
    return tuple(
        OwnLossSettings(**entry, folder=PRESETS) for entry in entries if entry["name"] in undefined_names
    )
