"""A file system without locks, as a library that the real command is started with makes one."""

import os
import subprocess
import sys

import pytest

from tests.runs.commands import NO_REPORT, call, load_scores

NO_LOCKS = """
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
static int refuse() { errno = CAUSE; return -1; }
static int control(int file, int command, void *argument) {
    if (command == F_SETLK || command == F_SETLKW || command == F_GETLK) return refuse();
    return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, "fcntl"))(file, command, argument);
}
extern "C" int refusing_flock() __asm__("flock");
extern "C" int plain(int, int, void *) __asm__("fcntl");
extern "C" int wide(int, int, void *) __asm__("fcntl64");
int refusing_flock() { return refuse(); }
int plain(int file, int command, void *argument) { return control(file, command, argument); }
int wide(int file, int command, void *argument) { return control(file, command, argument); }
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
@pytest.mark.parametrize("cause", ["ENOSYS", "ENOLCK"])
def test_a_run_works_without_locks_and_says_so(tmp_path, cause):
    library = tmp_path / "no_locks.so"
    compiler = ["c++", "-shared", "-fPIC", f"-DCAUSE={cause}", "-x", "c++", "-", "-o", library, "-ldl"]
    subprocess.run(compiler, input=NO_LOCKS, text=True, check=True)
    arguments = (
        "--dataset",
        "sklearn-iris",
        "--model",
        "logistic",
        "--repeats",
        1,
        "--out",
        tmp_path / "out",
    )
    output = call("run", *arguments, *NO_REPORT, env=os.environ | {"LD_PRELOAD": str(library)})
    assert output.count("has no locks") == 1
    assert len(load_scores(tmp_path / "out")) == 1
