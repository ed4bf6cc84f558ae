import json


def assert_contains_stored_fields(manifest, original):
    """A migration adds records and defaults, and changes nothing that was there."""
    now, before = manifest.to_json(), json.loads(original.read_text())
    del before["format_version"]
    for dataset in before["datasets"].values():
        if "read_with" in dataset:
            dataset["read_with"].setdefault("features", "basic")
    for key in {"models", "families"} & before.keys():
        now[key] = {
            name: {field: now[key][name][field] for field in old} for name, old in before[key].items()
        }
    assert {key: now[key] for key in before} == before
    assert manifest.models.keys() == before["models"].keys()


def drop_loss_shapes(models):
    """Their last digits are the processor's."""
    return {name: model.model_copy(update={"loss_shape": None}) for name, model in models.items()}
