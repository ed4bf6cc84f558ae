"""The Python code with which a user can fit a run's best grid model."""

from sigtron_bench.analysis.best_models import BestModel, find_better_cv_scores
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.models.registry import GRIDS
from sigtron_bench.models.settings import SolverSettings
from sigtron_bench.readers.spec import FRAME_PLACEHOLDER
from sigtron_bench.report.text.labels import format_score
from sigtron_bench.storage.manifest import Manifest

_MAX_CALL_LENGTH = 80


def describe_best_model(table: ScoreTable, dataset: str, best: BestModel) -> str:
    """Return the sentences before the code of `best`, with any other model that cross-validates better."""
    select_by = table.manifest.select_by
    text = (
        f"Of the grids' models, {best.model} has the best cross-validated {select_by.label} "
        f"over all repeats, {format_score(best.cv_score, select_by)}."
    )
    better = find_better_cv_scores(table, dataset, best)
    if len(better):
        text += f" That of {better.index[0]} is better still, {format_score(better.iloc[0], select_by)}."
    return f"{text} These lines fit {best.model}:"


def build_python_snippet(best: BestModel, dataset: str, manifest: Manifest) -> str:
    """Return a program that loads `dataset`, fits the model `best` and prints its test accuracy."""
    info, protocol, estimator = manifest.datasets[dataset], manifest.protocol, GRIDS[best.family].estimator
    assert estimator
    values = zip(estimator.grid_arguments, manifest.models[best.model].grid_values, strict=True)
    arguments = [f"{name}={value}" for name, value in values]
    arguments += [f"{name}={getattr(protocol, key)!r}" for name, key in estimator.protocol_arguments.items()]
    arguments.append(f"lam={best.lam!r}")
    for name in ("tol", "step_tol", "max_iter"):
        value = getattr(protocol.solver, name)
        if value != getattr(SolverSettings(), name):
            arguments.append(f"{name}={value!r}")
    if info.read_with:
        load_arguments = [_format_keyword_argument(name, value) for name, value in info.read_with.items()]
    else:
        load_arguments = [repr(dataset)]
        if info.outer_folds:
            load_arguments.append(f"outer_folds={info.outer_folds}")
        if protocol.seed:
            load_arguments.append(f"seed={protocol.seed}")
    lines = [
        "import sigtron_bench",
        "",
        _format_call("data = sigtron_bench.load_data", load_arguments),
        _format_call(f"model = sigtron_bench.{estimator.name}", arguments),
    ]
    if len(info.classes) == 2:
        lines.append(f"# The target is 1 for the positive class, {info.classes[0]!r}.")
    lines.append("model.fit(data.x_train, data.target_train)")
    lines.append("print(model.score(data.x_test, data.target_test))")
    return "\n".join(lines)


def _format_keyword_argument(name: str, value: object) -> str:
    """Return `name=value` as Python code. A run doesn't store a DataFrame, so a variable replaces it."""
    if value == FRAME_PLACEHOLDER and name in ("path", "test"):
        return "path=frame" if name == "path" else "test=test_frame"
    return f"{name}={value!r}"


def _format_call(function: str, arguments: list[str]) -> str:
    one_line = f"{function}({', '.join(arguments)})"
    if len(one_line) <= _MAX_CALL_LENGTH:
        return one_line
    return "\n".join([f"{function}(", *(f"    {argument}," for argument in arguments), ")"])
