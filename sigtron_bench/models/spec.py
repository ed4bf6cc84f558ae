"""The only parser of model specs, such as `sic:7/8,8/7@rbf+threshold`."""

from collections.abc import Collection, Sequence
from typing import NamedTuple


class ModelSpec(NamedTuple):
    """The parts of a model spec: `head:values@learner+remedies`."""

    text: str  # as it was given, for messages
    head: str  # a family, a baseline, or a user's model or loss
    values: list[str] | None  # after the colon
    learner: str | None  # after the @
    remedies: list[str]
    is_own_model: bool = False


def parse_spec(text: str, own_models: Collection[str] = ()) -> ModelSpec:
    """Split the spec `text`. A name of `own_models` is matched first, since it may contain a plus."""
    text = text.strip()
    for own in sorted(own_models, key=len, reverse=True):
        if f"{text}+".startswith(f"{own}+"):
            return ModelSpec(
                text, own, None, None, _normalize_names(text.removeprefix(own).split("+")[1:]), True
            )
    plain, *remedies = text.split("+")
    # A plus before a digit is a number's sign, as in focal:0.5,1e+1,+1.
    while remedies and remedies[0][:1] in tuple("0123456789."):
        plain += "+" + remedies.pop(0)
    loss, separator, learner = plain.lower().partition("@")
    head, colon, values = loss.strip().partition(":")
    return ModelSpec(
        text,
        head,
        values.split(",") if colon else None,
        learner.strip() if separator else None,
        _normalize_names(remedies),
    )


def _normalize_names(texts: Sequence[str]) -> list[str]:
    return [text.strip().lower() for text in texts]


def format_remedy_suffix(remedies: Sequence[str]) -> str:
    """Return the suffix that `remedies` add to a model's name, such as `+smote+threshold`."""
    return "".join(f"+{remedy}" for remedy in remedies)


def append_learner(name: str, learner: str) -> str:
    """Return the `name` of a model or family with `@learner`. The linear learner, "", adds nothing."""
    return f"{name}@{learner}" if learner else name
