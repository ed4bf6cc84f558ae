"""The `fit` and `predict` commands: select a model for one table, save it, and apply it to new rows.

Nothing that `run` needs is here. `workflows/fit.py` calls `comparison`, `model_selection`, `final_model` and
`report`, in that order. `predict` and `load_model` use `saved_model`, `decision_rules`, `prediction_files`
and `predictor`.
"""
