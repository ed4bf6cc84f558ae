"""Methods, which are what a report compares: a single model, or a rule that selects a model of a grid."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from sigtron_bench.analysis.coverage import Coverage
from sigtron_bench.analysis.grids import Grid, GridKind
from sigtron_bench.analysis.names import DisplayNames
from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.models.logistic import CONTROL
from sigtron_bench.models.own import OWN
from sigtron_bench.models.registry import BASELINES
from sigtron_bench.models.spec import append_learner
from sigtron_bench.storage.results import Results

# The group of datasets whose mean picks each of the paper's Max columns.
MAX_GROUPS = {"maxa": "all", "max2": "two", "maxm": "multi"}
# More single models of one grid family than this are left over from an earlier grid, and get no methods.
MAX_SINGLE_MODELS = 24


@dataclass(frozen=True)
class Method:
    """A single model, or a rule that selects a model of a grid. `key` names its column in CSV files."""

    key: str
    family: str
    base_name: str  # the name of the grid's family or of the single model, without remedies
    selection_rule: str = ""  # how a grid's model is selected: cv, top1, maxa, max2 or maxm
    model: str = ""  # empty if the model differs between datasets
    grid: GridKind | None = None
    remedies: tuple[str, ...] = ()
    guided_on: tuple[str, ...] = ()  # the datasets with a score from a guided search
    is_own: bool = False  # whether the model, the loss or a remedy is the user's code
    display_name: str = ""  # of a single model, from `--rename`
    learner: str = ""

    @property
    def picked_by_test(self) -> bool:
        """Whether test scores select the method's model. All other methods are called fair."""
        return self.selection_rule not in ("", "cv")

    @property
    def source_name(self) -> str:
        """The name of the grid or single model. Methods that share it have the same repeats and times."""
        return self.grid.name if self.grid else self.key

    @property
    def spec(self) -> str:
        """The method's name in `--model`."""
        return self.grid.name if self.grid else self.model

    @property
    def is_baseline(self) -> bool:
        """Whether the method is a built-in model of no grid, with or without remedies."""
        return self.family != OWN and self.linear_name in BASELINES

    @property
    def linear_name(self) -> str:
        """`base_name` without a learner's suffix, such as `@rbf`."""
        return self.base_name.removesuffix(append_learner("", self.learner))

    @property
    def is_loss(self) -> bool:
        """Whether the method is a loss that one of our learners fits, like the control `logistic-lbfgs`."""
        return self.family != OWN and (not self.is_baseline or self.linear_name == CONTROL)


def iter_grid_methods(grid: Grid) -> Iterator[Method]:
    """Yield the methods of `grid`: selection by cross-validation, then the paper's TOP1 and Max rules."""
    kind, infos = grid.kind, grid.manifest.datasets
    info = grid.manifest.models[grid.test.columns[0]]

    def build_method(rule: str, model: str = "") -> Method:
        return Method(
            kind.get_method_key(rule), kind.family, kind.family, rule, model, kind, kind.remedies,
            is_own=info.has_own_code, learner=info.learner,
        )  # fmt: skip

    yield build_method("cv")
    yield build_method("top1")
    for rule, group in MAX_GROUPS.items():
        datasets = [name for name in grid.means.index if group in ("all", get_dataset_group(infos[name]))]
        if datasets and not kind.remedies:
            yield build_method(rule, grid.select_by_test_score(datasets))


def build_single_methods(
    results: Results, models: Collection[str], names: DisplayNames, grid_names: Collection[str]
) -> list[Method]:
    """Return a method for each of `models`, in the manifest's order but with the built-in baselines last.

    `grid_names` are the names of the run's complete grids.
    """
    manifest, guided_datasets = (
        results.manifest,
        results.scores[results.is_guided()].groupby("model")["dataset"],
    )
    guided_on = {model: tuple(sorted(set(datasets))) for model, datasets in guided_datasets}
    methods = [
        Method(
            _get_unique_key(model, grid_names) if info.family == OWN else model,
            info.family,
            manifest.get_plain_name(model),
            model=model,
            remedies=info.remedies,
            guided_on=guided_on.get(model, ()),
            is_own=info.has_own_code,
            display_name="" if names.get_model_name(model) == model else names.get_model_name(model),
            learner=info.learner,
        )
        for model, info in manifest.models.items()
        if model in models
    ]
    baselines = list(BASELINES)
    return sorted(
        methods, key=lambda method: baselines.index(method.linear_name) if method.is_baseline else -1
    )


def _get_unique_key(own_model: str, grid_names: Collection[str]) -> str:
    """Return `own_model`, with a suffix if its columns in the CSV files would overwrite other columns."""
    is_taken = own_model in (*grid_names, "picked_by_test") or own_model.endswith(("_datasets", "_repeats"))
    return f"{own_model} (own)" if is_taken else own_model


def find_surplus_models(methods: list[Method], coverage: Coverage) -> list[str]:
    """Return the models of `methods` whose family has more single models than a table can hold.

    Baselines and own models are exempt. For a model that the latest run requested, only the requested models
    of its family count.
    """
    is_requested = coverage.planned.any()
    total_counts = Counter(method.family for method in methods)
    requested_counts = Counter(method.family for method in methods if is_requested[method.model])
    return [
        method.model
        for method in methods
        if not (method.is_baseline or method.family == OWN)
        and (requested_counts if is_requested[method.model] else total_counts)[method.family]
        > MAX_SINGLE_MODELS
    ]


def get_dataset_group(dataset: DatasetInfo) -> str:
    """Return "two" if `dataset` has two classes, and otherwise "multi"."""
    return "two" if len(dataset.classes) == 2 else "multi"
