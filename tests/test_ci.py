"""The scripts in .ci/, on stand-ins for each platform's programs. Nothing is installed or downloaded."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parent.parent / ".ci"
BASIC_TOOLS = ["cat", "dirname", "grep", "mktemp", "rm", "tail", "tee"]
STEPS = ["install-dev", "lint", "smoke", "test-all", "wheel-check"]
TOOLS_OF_TESTS = ["c++", "chromium", "chromedriver", "openssl", "pdflatex", "pdftotext", "kpsewhich"]

# Runs the code after -c, as the given version on the given processor would.
PYTHON = """
import platform, sys, sysconfig, types
sys.modules["ensurepip"] = types.ModuleType("ensurepip") if {has_venv} else None
sys.modules["venv"] = types.ModuleType("venv")
sys.version_info = {version}
platform.machine = lambda: {processor!r}
sysconfig.get_path = lambda name: {include!r}
exec(sys.argv[2])
"""


class Machine:
    """Its PATH holds the basic tools, and the stand-ins that a test adds."""

    def __init__(self, directory):
        self.folder, self.bin = directory, directory / "bin"
        self.bin.mkdir()
        for name in BASIC_TOOLS:
            (self.bin / name).symlink_to(shutil.which(name))

    def add(self, name, script="exit 0"):
        (self.bin / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.bin / name).chmod(0o755)

    def add_file(self, name):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        return path

    def run(self, shell, *arguments, **variables):
        environment = {"PATH": str(self.bin), "HOMEBREW_PREFIX": str(self.folder / "brew"), **variables}
        command = [shutil.which(shell), *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def check_prerequisites(
    machine, macos=None, version=(3, 15), processor="arm64", compiler="gcc", lacking=None
):
    """On Linux, unless `macos` gives a release."""
    machine.add("uname", "echo Darwin" if macos else "echo Linux")
    if macos:
        machine.add("sw_vers", f"echo {macos}")
    if macos and lacking != "libomp":
        machine.add_file("brew/opt/libomp/lib/libomp.dylib")
    if compiler == "gcc":
        machine.add("c++")
    elif compiler == "clang":
        machine.add("c++", 'test "$1" != -fopenmp')
    if lacking != "headers":
        machine.add_file("Python.h")
    if lacking != "python":
        code = PYTHON.format(
            version=version, processor=processor, has_venv=lacking != "venv", include=str(machine.folder)
        )
        machine.add("python3", f'exec {shlex.join([sys.executable, "-S", "-c", code])} "$@"')
    return machine.run("sh", SCRIPTS / "check-prerequisites", "python3")


@pytest.mark.parametrize(
    "platform",
    [
        {"version": (3, 15), "processor": "x86_64"},
        {"version": (3, 16), "processor": "aarch64"},
        {"macos": "15.0", "compiler": None, "lacking": "headers"},
        {"macos": "26.1", "compiler": "clang"},
        {"macos": "14.7.1", "compiler": "gcc"},
    ],
    ids=str,
)
def test_a_machine_that_has_what_it_needs_passes_in_silence(machine, platform):
    done = check_prerequisites(machine, **platform)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("platform", "advice"),
    [
        ({"lacking": "python"}, "Python 3.15 or newer"),
        ({"version": (3, 14)}, "Python 3.15 or newer"),
        ({"lacking": "venv"}, "apt install python3-venv"),
        ({"lacking": "headers"}, "apt install python3-dev"),
        ({"compiler": None}, "apt install g++"),
        ({"compiler": "clang"}, "with OpenMP"),
        ({"macos": "15.5", "version": (3, 9)}, "brew install python"),
        ({"macos": "15.5", "lacking": "libomp", "compiler": "clang"}, "brew install libomp"),
        ({"macos": "15.5", "processor": "x86_64"}, "no wheels for Intel Macs"),
        ({"macos": "14.7.1", "compiler": "clang"}, "brew install gcc"),
    ],
    ids=str,
)
def test_what_is_missing_is_named_with_the_advice_for_that_system(machine, platform, advice):
    done = check_prerequisites(machine, **platform)
    assert done.returncode == 1
    assert advice in done.stderr
    assert ("apt install" if "macos" in platform else "brew") not in done.stderr


class Clone:
    """A clone on a machine that has every tool. Its `make` and `apt-get` only note how they were called."""

    def __init__(self, machine):
        self.machine = machine
        self.script = machine.add_file("my clone/.ci/run")
        shutil.copy(SCRIPTS / "run", self.script)
        self.log = machine.add_file("calls")
        for name in [*TOOLS_OF_TESTS, "python3"]:
            machine.add(name)
        machine.add("id", "echo 0")
        machine.add("apt-get", f'echo "apt-get $*" >>"{self.log}"')
        self.add_make()

    def add_make(self, then="true"):
        archives = "[$SIGTRON_BENCH_TEST_ARCHIVE] [$SIGTRON_BENCH_TEST_RARE]"
        self.machine.add("make", f'echo "$* {archives}" >>"{self.log}"\n{then}')

    def add_archives(self, directory):
        """The variables that name them."""
        delgado = self.machine.add_file(f"{directory}/delgado/data.tar.gz")
        keel = self.machine.add_file(f"{directory}/rare/keel.tar.gz")
        self.machine.add_file(f"{directory}/rare/imblearn.tar.gz")
        return {"SIGTRON_BENCH_TEST_ARCHIVE": str(delgado), "SIGTRON_BENCH_TEST_RARE": str(keel.parent)}

    def run(self, **variables):
        return self.machine.run("bash", self.script, **variables)

    def calls(self, beginning=""):
        return [line for line in self.log.read_text().splitlines() if line.startswith(beginning)]

    def smoke_options(self):
        (call,) = self.calls("smoke")
        return shlex.split(call.removeprefix("smoke ARGS=").partition(" [")[0])


@pytest.fixture
def clone(machine):
    return Clone(machine)


def test_without_archives_every_step_runs_on_data_that_needs_no_download(clone):
    done = clone.run()
    assert done.returncode == 0, done.stderr
    assert sorted(call.split()[0] for call in clone.calls()) == STEPS
    assert clone.smoke_options()[:-2] == ["--dataset", "sklearn-iris", "--dataset", "sklearn-breast-cancer"]
    passed, delgado, rare = done.stdout.splitlines()[-3:]
    assert passed == "The checks pass."
    assert "SIGTRON_BENCH_TEST_ARCHIVE" in delgado
    assert "SIGTRON_BENCH_TEST_RARE" in rare


@pytest.mark.parametrize("directory", ["shared", "my data"])
def test_the_archives_come_from_beside_the_clone_or_else_from_the_variables(clone, directory):
    expected = [Path(path) for path in clone.add_archives(directory).values()]
    done = clone.run(**clone.add_archives("my data"))
    assert done.stdout.splitlines()[-1] == "The checks pass."
    option, source, *_ = clone.smoke_options()
    assert option == "--source"
    assert Path(source).samefile(expected[0])
    (call,) = clone.calls("test-all")
    given = call.removeprefix("test-all [").removesuffix("]").split("] [")
    assert [Path(path).resolve() for path in given] == expected


@pytest.mark.parametrize("variable", ["SIGTRON_BENCH_TEST_ARCHIVE", "SIGTRON_BENCH_TEST_RARE"])
def test_a_skip_for_lack_of_an_archive_fails_only_where_it_is_present(clone, variable):
    clone.add_make(f"echo 'SKIPPED [3] tests/conftest.py:19: needs it: set {variable}'")
    assert clone.run().returncode == 0
    clone.add_archives("shared")
    done = clone.run()
    assert done.returncode == 1
    assert variable in done.stderr


@pytest.mark.parametrize("variable", ["SIGTRON_BENCH_TEST_ARCHIVE", "SIGTRON_BENCH_TEST_RARE"])
def test_a_variable_that_names_nothing_fails_at_once(clone, variable):
    done = clone.run(**{variable: "mistyped"})
    assert done.returncode == 1
    assert f"{variable} is set, but there is no file mistyped" in done.stderr
    assert clone.calls() == []


@pytest.mark.parametrize("step", STEPS)
def test_any_step_that_fails_fails_the_run(clone, step):
    clone.add_make(f'test "$1" != {step}')
    assert clone.run().returncode == 1


def test_root_installs_what_is_missing(clone):
    (clone.machine.bin / "chromium").unlink()
    clone.machine.add("kpsewhich", 'test "$1" != IEEEtran.cls')
    assert clone.run().returncode == 0
    (call,) = clone.calls("apt-get install")
    assert call.endswith("--no-install-recommends chromium texlive-publishers")


@pytest.mark.parametrize("obstacle", ["not root", "no apt"])
def test_whoever_cannot_install_is_told_what_is_missing_and_the_rest_runs(clone, obstacle):
    (clone.machine.bin / "chromium").unlink()
    if obstacle == "not root":
        clone.machine.add("id", "echo 1000")
    else:
        (clone.machine.bin / "apt-get").unlink()
    done = clone.run()
    assert done.returncode == 0
    assert "chromium" in done.stdout.partition("The checks pass.")[2]
    assert clone.calls("apt-get") == []
    assert clone.calls("test-all")
