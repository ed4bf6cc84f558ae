"""The changelog's upgrade steps for a run on the user's own data."""

import json
import re
from pathlib import Path

CHANGELOG = Path(__file__).parents[2] / "CHANGELOG.md"


def apply_upgrade_steps(config_path):
    """Prepend the lines of the changelog's TOML block whose keys the config does not set."""
    (block,) = re.findall(r"```toml\n(.*?)```", CHANGELOG.read_text(encoding="utf-8"), re.DOTALL)
    config = config_path.read_text()
    lines = [line for line in block.splitlines() if f"\n{line.split()[0]} =" not in f"\n{config}"]
    config_path.write_text("\n".join([*lines, config]))
    upgrade_own_entries(config_path)


def upgrade_own_entries(config_path):
    """Give each own model `reseed = false`, and each own metric the `source` of the run beside the config."""
    config = config_path.read_text().replace("estimator =", "reseed = false, estimator =")
    for metric in json.loads((config_path.parent / "run/run.json").read_text()).get("metrics", ()):
        if "source" in metric:
            entry = f'name = "{metric["name"]}"'
            config = config.replace(entry, f'{entry}, source = "{metric["source"]}"')
    config_path.write_text(config)
