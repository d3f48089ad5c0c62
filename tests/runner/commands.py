"""Runs commands and builds for the stages, which share the machine.

Tests of running programs react to delays, so only one set of them runs at a time, at normal priority.
Compilers, linters and fuzzers run in the background, at the lowest priority, in the time that is left.
"""
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Sequence, Union

from harness import SOURCE, seed
from runner import results

Command = Sequence[Union[str, Path]]

CORES = len(os.sched_getaffinity(0))
LOW_PRIORITY = ["nice", "-n", "19"]
SANITIZER_OPTIONS = {"ASAN_OPTIONS": "abort_on_error=1", "TSAN_OPTIONS": "halt_on_error=1",
                     "UBSAN_OPTIONS": "halt_on_error=1:print_stacktrace=1"}
ARM64_CROSS_FILE = "build-arm64/cross.ini"
BUILDS: dict[str, tuple[str, list[str]]] = {
    "build": ("gcc", []),
    "build-asan": ("gcc", ["-Db_sanitize=address,undefined", "-Db_lundef=false", "-Doptimization=1",
                           "-Dc_args=-fno-sanitize-recover=all"]),
    "build-tsan": ("gcc", ["-Db_sanitize=thread", "-Db_lundef=false", "-Doptimization=1"]),
    "build-arm64": ("gcc", [f"--cross-file={ARM64_CROSS_FILE}"]),
    "build-fuzz": ("clang", ["-Db_sanitize=address,undefined", "-Db_lundef=false", "-Doptimization=1",
                             "-Dfuzzers=true",
                             "-Dc_args=-fsanitize=fuzzer-no-link -fno-sanitize-recover=all"]),
}

foreground = threading.Lock()
background = ThreadPoolExecutor(CORES)

_build_locks = {directory: threading.Lock() for directory in BUILDS}
_built: dict[str, bool] = {}


def capture(command: Command, **variables: str) -> subprocess.CompletedProcess[str]:
    environment = os.environ | SANITIZER_OPTIONS | {"GCADVISOR_TEST_SEED": str(seed())} | variables
    return subprocess.run(command, cwd=SOURCE, env=environment, text=True, errors="replace",
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def check(name: str, command: Command, output_is_failure: bool = False, **variables: str) -> bool:
    result = capture(command, **variables)
    success = result.returncode == 0 and not (output_is_failure and result.stdout)
    results.say(f"{name}: ok" if success else f"{name}: FAILED\n{result.stdout}")
    return results.count(name, success)


def build(directory: str, *targets: str) -> bool:
    """Builds once for all stages. Warnings as errors, with gcc and with clang, are the type check."""
    with _build_locks[directory]:
        if directory not in _built:
            compiler, options = BUILDS[directory]
            again = ["--reconfigure"] if (SOURCE / directory / "build.ninja").exists() else []
            # The first tests wait for the plain build.
            priority = [] if directory == "build" else LOW_PRIORITY
            setup = ["meson", "setup", *again, directory, "-Dwerror=true", "-Dtests=enabled", *options]
            ninja = ["ninja", "--quiet", f"-j{CORES}", "-C", directory, *targets]
            _built[directory] = (
                check(f"configure {directory}", [*priority, *setup], CC=compiler) and
                check(f"compile {directory}", [*priority, *ninja]))
        return _built[directory]
