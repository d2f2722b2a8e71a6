"""Whatever happens to the cache of compiled kernels costs at most a compilation.

The kernels belong to a tiny package outside dvrep. Each run imports it in a new process, which is a fork
of one that has Numba ready.
"""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dvrep

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the runs are forks")

FILES = {
    "__init__.py": "",
    "constants.py": "FACTORS = (2,)\n",
    "command.py": "HELP = 'no kernel imports this'\n",
    "steps.py": """
from dvrep._jit import step
from . import (  # A comment (with brackets).
    constants,
)

@step
def scaled(x):
    return x * constants.FACTORS[0]
""",
    "kernels.py": """
import os
from dvrep._jit import kernel
from outside.steps import scaled

OFFSET = int(os.environ.get("OFFSET", 1))

@kernel
def answer(x):
    return scaled(x) + OFFSET
""",
}
# Reads a list of programs on each line, runs them at the same time, and prints a line for each.
SERVER = """
import importlib, json, os, pathlib, sys, numba

numba.njit(lambda x: x + 1)(1)
for line in sys.stdin:
    children = []
    for before, call in json.loads(line):
        if pid := os.fork():
            children.append(pid)
            continue
        try:
            exec(before)
            from outside import kernels
            result = eval(call), "compiled" if kernels.answer.stats.cache_misses else "cached"
        except Exception as error:
            result = repr(error)
        os.write(1, f"{result!r},".encode())
        os._exit(0)
    print([os.waitpid(pid, 0)[1] for pid in children], flush=True)
"""
COMPILED, CACHED = (21, "compiled"), (21, "cached")


@pytest.fixture(scope="module")
def server():
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    # -B, because Python's own cache misses an edit of the same size within a second.
    command = [sys.executable, "-B", "-c", SERVER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env) as one:
        yield one


class Package:
    def __init__(self, folder, server):
        self.folder, self.cache, self._server = folder / "outside", folder / "outside/__pycache__", server
        self.folder.mkdir()
        for name, text in FILES.items():
            (self.folder / name).write_text(text)

    def run_together(self, calls, before=""):
        before = f"sys.path.insert(0, {str(self.folder.parent)!r})\n{before}"
        print(json.dumps([(before, call) for call in calls]), file=self._server.stdin, flush=True)
        *results, statuses = ast.literal_eval(f"[{self._server.stdout.readline()}]")
        assert not any(statuses)
        return results

    def run(self, before="", call="kernels.answer(10)"):
        return self.run_together([call], before)[0]

    def edit(self, name, old, new):
        """Code that makes the edit."""
        file = f"pathlib.Path({str(self.folder / name)!r})"
        return f"{file}.write_text({file}.read_text().replace({old!r}, {new!r}))"

    def files(self, kernel=""):
        return sorted(self.cache.glob(f"{kernel}*"))


@pytest.fixture
def package(tmp_path, server):
    return Package(tmp_path, server)


@pytest.fixture
def warm(package):
    assert package.run() == COMPILED
    return package


@pytest.mark.parametrize(
    ("edit", "result"),
    [
        (("kernels.py", "+ OFFSET", "- OFFSET"), (19, "compiled")),
        (("steps.py", "x *", "x +"), (13, "compiled")),
        (("constants.py", "2", "3"), (31, "compiled")),
        (("command.py", "this", "that"), CACHED),
    ],
    ids=["kernel", "step", "constant", "unrelated"],
)
def test_an_edit_recompiles_the_kernels_that_it_can_reach(warm, edit, result):
    assert warm.run(warm.edit(*edit)) == result
    assert warm.run() == (result[0], "cached")


@pytest.mark.parametrize(
    "line", ["import outside.command", "from .command import *", "if True: from outside import \\\n command"]
)
def test_each_form_of_import_is_followed(package, line):
    assert package.run(package.edit("steps.py", "@step", f"{line}\n@step")) == COMPILED
    assert package.run() == CACHED
    assert package.run(package.edit("command.py", "this", "that")) == COMPILED


def test_an_upgrade_of_dvrep_reaches_outside_kernels_unless_it_is_only_of_the_command(package):
    copy = package.folder.parent / "dvrep"
    shutil.copytree(Path(dvrep.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    assert (
        package.run(package.edit("steps.py", "@step", "from dvrep._random import stream\n@step")) == COMPILED
    )
    for name, result in (("cli/__init__.py", CACHED), ("_random.py", COMPILED)):
        with (copy / name).open("a") as file:
            file.write("NEW = None\n")
        assert package.run() == result


def test_a_process_that_outlives_an_edit_does_not_store_its_old_code_as_new(package):
    assert package.run(f"import outside.steps; {package.edit('steps.py', 'x *', 'x +')}") == COMPILED
    assert package.run() == (13, "compiled")


def test_a_reloaded_module_runs_its_new_code(warm):
    edit = warm.edit("kernels.py", "+ OFFSET", "- OFFSET")
    before = f"from outside import kernels; kernels.answer(10); {edit}; importlib.reload(kernels)"
    assert warm.run(before) == (19, "compiled")
    assert warm.run() == (19, "compiled")


def test_a_mix_of_old_and_reloaded_code_is_not_stored(package):
    edit = package.edit("steps.py", "x *", "x +")
    (package.folder / "middle.py").write_text("from outside.steps import scaled\n")
    before = package.edit("kernels.py", "outside.steps", "outside.middle")
    assert (
        package.run(f"{before}; from outside import middle, steps; {edit}; importlib.reload(steps)")
        == COMPILED
    )
    assert package.run() == (13, "compiled")


def test_a_number_from_the_environment_is_part_of_the_key(warm):
    assert warm.run("os.environ['OFFSET'] = '5'") == (25, "compiled")


def test_closures_and_functions_as_arguments_are_not_stored(package):
    with (package.folder / "kernels.py").open("a") as file:
        file.write("def adder(n):\n    return kernel(lambda x: x + n)\n")
        file.write("@kernel\ndef apply(function, x):\n    return function(x)\n")
    assert package.run(call="[kernels.apply(kernels.adder(n), 1) for n in (1, 2)]")[0] == [2, 3]
    assert not package.files()


def test_named_tuples_of_one_name_are_told_apart(package):
    with (package.folder / "kernels.py").open("a") as file:
        file.write("@kernel\ndef birth(bar):\n    return bar.birth\n")
    for fields, value in (("birth death", 1), ("death birth", 2)):
        before = f"import collections; Bar = collections.namedtuple('Bar', {fields!r})"
        assert package.run(before, "kernels.birth(Bar(1, 2))")[0] == value


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "bit of the checksum": lambda data: flipped(data, 3),
    "bit of the machine code": lambda data: flipped(data, data.index(b"\x7fELF") + 70),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(warm, damage):
    for file in warm.files():
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [warm.run(), warm.run()] == [COMPILED, CACHED]


def test_a_whole_file_under_the_name_of_another_is_not_used(warm):
    (old,) = warm.files("answer")
    assert warm.run(warm.edit("constants.py", "2", "3")) == (31, "compiled")
    (new,) = set(warm.files("answer")) - {old}
    old.replace(new)
    assert warm.run() == (31, "compiled")


def test_a_full_disk_leaves_no_file(package):
    assert package.run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == COMPILED
    assert not package.files()
    assert [package.run(), package.run()] == [COMPILED, CACHED]


def test_files_that_can_be_neither_read_nor_replaced(warm):
    """A folder where a file should be stops even root, as another user's file stops others."""
    files = warm.files()
    for file in files:
        file.unlink()
        file.mkdir()
    assert warm.run() == COMPILED
    assert warm.files() == files


def test_a_package_that_cannot_be_written_uses_another_folder_or_none(package, tmp_path):
    package.cache.touch()
    home = f"os.environ['XDG_CACHE_HOME'] = {str(tmp_path / 'home')!r}"
    (tmp_path / "home").touch()
    assert [package.run(home), package.run(home)] == [COMPILED, COMPILED]
    (tmp_path / "home").unlink()
    assert [package.run(home), package.run(home)] == [COMPILED, CACHED]


def test_numba_cache_dir_is_obeyed(package, tmp_path):
    before = f"os.environ['NUMBA_CACHE_DIR'] = {str(tmp_path / 'chosen')!r}; numba.config.reload_config()"
    assert [package.run(before), package.run(before)] == [COMPILED, CACHED]
    assert list(tmp_path.glob("chosen/*/answer*")) and not package.files()


@pytest.mark.parametrize(
    "other",
    [
        "numba.core.codegen.JITCPUCodegen._get_host_cpu_name = lambda self: 'another'",
        "numba.core.registry.cpu_target.target_context.codegen()._tm_features += ',-avx'",
        "numba.__version__ = '0.1'",
        "os.environ['NUMBA_BOUNDSCHECK'] = '1'; numba.config.reload_config()",
        "os.getuid = lambda: 54321",
    ],
    ids=["cpu", "cpu features", "numba", "settings", "user"],
)
def test_those_who_share_a_folder_keep_their_own_files(warm, other):
    assert [warm.run(other), warm.run(), warm.run(other)] == [COMPILED, CACHED, CACHED]


def test_processes_that_compile_together_lose_and_mix_nothing(package):
    values = [10, 0.25, 1j, True] * 2
    calls = [f"kernels.answer({value}) == {value * 2 + 1}" for value in values]
    assert [right for right, _ in package.run_together(calls)] == [True] * 8
    assert package.run_together(calls) == [(True, "cached")] * 8


# Once it has begun to compile, a process waits until all three have found no file.
TOGETHER = """
import time
from dvrep import _compiling
arrivals = pathlib.Path({folder!r})
_compiling._untold.append((arrivals / str(os.getpid())).touch)
class Waiting(numba.core.event.Listener):
    def on_start(self, event):
        while len(list(arrivals.iterdir())) < 3:
            time.sleep(0.01)
    def on_end(self, event):
        pass
numba.core.event.register("numba:compile", Waiting())
"""


def test_of_processes_that_need_one_kernel_one_compiles_it(package, tmp_path):
    (tmp_path / "arrivals").mkdir()
    results = package.run_together(
        ["kernels.answer(10)"] * 3, TOGETHER.format(folder=str(tmp_path / "arrivals"))
    )
    assert sorted(results) == [CACHED, CACHED, COMPILED]
    assert not package.files("*.loc")


@pytest.mark.parametrize("holder", ["dead", "stopped"])
def test_a_process_that_never_finishes_a_kernel_holds_nobody_up(warm, holder):
    import fcntl

    (file,) = warm.files("answer")
    file.unlink()
    with file.with_suffix(".lock").open("w") as lock:
        if holder == "stopped":
            fcntl.flock(lock, fcntl.LOCK_EX)
        patience = 0.1 if holder == "stopped" else "float('inf')"
        assert warm.run(f"from dvrep import _compiling; _compiling._PATIENCE = {patience}") == COMPILED
    assert warm.run() == CACHED


def test_compiling_is_told_once_and_loading_never(package):
    before = "import gc; from dvrep import _compiling; told, usual = [], gc.get_threshold()\n"
    before += "block = _compiling.told_once(lambda: told.append(1)); block.__enter__()"
    call = "(kernels.answer(10), kernels.answer(0.5), len(told), gc.get_threshold() == usual)"
    assert [package.run(before, call)[0] for _ in range(2)] == [(21, 2, 1, True), (21, 2, 0, True)]


def test_the_files_that_were_used_longest_ago_make_room(warm):
    used = warm.files()
    old, foreign = warm.cache / "old.dvrep-kernel", warm.cache / "other.nbc"
    for age, file in enumerate((old, foreign, *used)):
        file.touch()
        os.utime(file, (100 - age, 100 - age))
    os.truncate(old, 64 << 20)
    os.utime(old, (100, 100))
    assert warm.run(call="kernels.answer(10) + kernels.answer(0.5)") == (23, "compiled")
    assert not old.exists() and foreign.exists()
    assert warm.run() == CACHED


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.FunctionCache",
        "del numba.core.codegen.CPUCodegen.magic_tuple",
        "del numba.core.compiler.CompileResult._rebuild, numba.core.compiler.CompileResult._reduce",
    ],
)
def test_kernels_run_uncached_if_the_internals_of_numba_change(warm, change):
    assert warm.run(change) == COMPILED
