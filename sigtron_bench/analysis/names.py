"""Resolve the method names that a user types, and apply `--rename`."""

import re
from collections.abc import Mapping
from dataclasses import replace

from sigtron_bench.analysis.grids import GridKind, list_grid_models
from sigtron_bench.errors import InputError, format_option, make_unknown_name_error
from sigtron_bench.models.settings import parse_number
from sigtron_bench.models.spec import append_learner, format_remedy_suffix
from sigtron_bench.storage.manifest import Manifest

_GRID_VALUE = re.compile(r"(?<=[:,]) *[+-]?(\d+/0*[1-9]\d*|(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?)")


def find_name(spec: str, manifest: Manifest) -> str | None:
    """Return the name of the grid or model that `spec` or a method key refers to, or None if unknown."""
    plain_names = (manifest.get_plain_name(model) for model, info in manifest.models.items() if info.remedies)
    grids = {
        name: kind.name
        for kind in list_grid_models(manifest)
        for name in (kind.name, kind.get_method_key("cv"))
    }
    known = {name: name for name in plain_names} | grids | {name: name for name in manifest.models}
    text = spec.strip()
    if text in known:
        return known[text]
    return {_normalize_spec(name): resolved for name, resolved in known.items()}.get(_normalize_spec(text))


def _normalize_spec(spec: str) -> str:
    """Return `spec` in lower case and with its grid values as fractions, so that 0.5 equals 1/2."""
    return _GRID_VALUE.sub(lambda number: str(parse_number(number[0])), spec.lower())


def _group_learner_variants(manifest: Manifest) -> dict[str, dict[str, str]]:
    """Return the names of grids and plain models, such as `mine@rbf`, by linear name and by learner."""
    variants: dict[str, dict[str, str]] = {}
    for model, info in manifest.models.items():
        if info.learner:
            for name in (manifest.get_plain_name(model), *([info.family] if info.grid_values else [])):
                linear_name = name.removesuffix(append_learner("", info.learner))
                variants.setdefault(_normalize_spec(linear_name), {}).update(
                    {"": linear_name, info.learner: name}
                )
    return variants


class DisplayNames:
    """The names under which a report shows methods and axes, after the replacements in `rename`.

    A new name for a model or grid also applies to its variants with remedies or on another learner.
    """

    def __init__(self, manifest: Manifest, rename: Mapping[str, str]) -> None:
        self._manifest = manifest
        self._methods: dict[str, str] = {}
        self._axes: dict[str, str] = {}
        # The manifest records the axes of a heatmap's columns as one name, such as γ:ξ.
        axes = [axis for family in manifest.families.values() for axis in ":".join(family.axes).split(":")]
        learner_variants = _group_learner_variants(manifest)
        for name, text in rename.items():
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"{format_option('rename')} gives '{name}' no text.")
            method = find_name(name, manifest)
            variants = learner_variants.get(_normalize_spec(name.strip()), {})
            if method is None and not variants and name not in axes:
                raise make_unknown_name_error(
                    "method or axis", name, [*manifest.grids, *manifest.models, *axes]
                )
            if method is not None:
                self._methods[method] = " ".join(text.split())
            for learner, variant in variants.items():  # a text for `variant` itself takes precedence
                self._methods.setdefault(variant, append_learner(" ".join(text.split()), learner))
            if name in axes:
                self._axes[name] = " ".join(text.split())

    def get_name(self, name: str) -> str:
        """Return the display name of the grid family, own loss or model without remedies `name`."""
        return self._methods.get(name, name)

    def rename_grid(self, kind: GridKind) -> GridKind:
        """Return `kind` with its display name and the display names of its axes."""
        axes = tuple(":".join(self._axes.get(part, part) for part in axis.split(":")) for axis in kind.axes)
        display_name = self._methods.get(kind.name, "")
        if not display_name and kind.family in self._methods:
            display_name = self._methods[kind.family] + format_remedy_suffix(kind.remedies)
        return replace(kind, axes=axes, display_name=display_name)

    def get_model_name(self, model: str) -> str:
        """Return the display name of `model`, which may derive from that of its base model or its grid."""
        info, plain = self._manifest.models[model], self._manifest.get_plain_name(model)
        if model in self._methods:
            return self._methods[model]
        if plain in self._methods:
            return self._methods[plain] + format_remedy_suffix(info.remedies)
        if info.grid_values and info.family in self._methods:
            grid_point = self.format_grid_point(model)
            return f"{self._methods[info.family]} ({grid_point}){format_remedy_suffix(info.remedies)}"
        return model

    def get_grid_point(self, model: str) -> dict[str, str]:
        """Return the grid values of `model`, by the display names of their axes."""
        info = self._manifest.models[model]
        axes = ":".join(self._manifest.families[info.family].axes).split(":")
        return {
            self._axes.get(axis, axis): value for axis, value in zip(axes, info.grid_values, strict=False)
        }

    def format_grid_point(self, model: str) -> str:
        """Return the grid values of `model` as text, such as "π = 0.5, γ = 2, ξ = 1"."""
        return ", ".join(f"{axis} = {value}" for axis, value in self.get_grid_point(model).items())
