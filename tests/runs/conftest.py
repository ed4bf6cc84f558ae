import shutil

import pytest

from tests.runs.commands import EVERY_FAMILY, NO_REPORT, get_output

MOODY = '''
import os, signal, time
from pathlib import Path

HERE = Path(__file__).parent


class Moody:
    """Fails on breast cancer, as the file `mood` says. Without scikit-learn, a worker starts sooner."""

    def __init__(self, **params):
        self.params = params

    def get_params(self):
        return self.params

    def set_params(self, **params):
        self.params |= params

    def predict(self, x):
        return [0] * len(x)

    def fit(self, x, y):
        mood = (HERE / "mood").read_text() if x.shape[1] == 30 else ""
        print("a model's own chatter")
        if mood == "raise":
            raise RuntimeError("no luck today")
        if mood == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        while mood == "hang":
            (HERE / "hanging").touch()
            time.sleep(0.05)
            mood = (HERE / "mood").read_text()
        return self
'''


@pytest.fixture(scope="session")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "every.toml"
    path.write_text(EVERY_FAMILY)
    return path


@pytest.fixture(scope="session")
def undisturbed(config, tmp_path_factory):
    """A finished run. Tests only read it."""
    out = tmp_path_factory.mktemp("undisturbed")
    get_output("run", "--config", config, "--out", out, "--jobs", 1, *NO_REPORT)
    return out


@pytest.fixture
def finished(undisturbed, tmp_path):
    return shutil.copytree(undisturbed, tmp_path / "finished")


@pytest.fixture
def moody(tmp_path):
    """Sets the mood of a model in a local file, and gives the arguments that run it beside logistic."""
    (tmp_path / "moody.py").write_text(MOODY)
    (tmp_path / "moody.toml").write_text(
        'datasets = ["sklearn-iris", "sklearn-breast-cancer"]\nmodels = ["logistic", "moody"]\nrepeats = 1\n'
        'out = "out"\njobs = 2\nshard = "1/1"\nown_models = [{ name = "moody", estimator = "moody.Moody" }]\n'
    )

    def set_mood(mood):
        (tmp_path / "mood").write_text(mood)
        return "run", "--config", tmp_path / "moody.toml"

    return set_mood
