"""The stages of tests/run, and the count of what passed."""
import os
import re
import subprocess
import sys
import time
import xml.etree.ElementTree as xml
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable, Optional, Sequence, Union

from harness import SOURCE

Command = Sequence[Union[str, Path]]
SKIPPED = 77
SANITIZERS = {"ASAN_OPTIONS": "abort_on_error=1", "TSAN_OPTIONS": "halt_on_error=1",
              "UBSAN_OPTIONS": "halt_on_error=1:print_stacktrace=1"}
BUILDS: dict[str, tuple[str, list[str]]] = {
    "build": ("gcc", []),
    "build-asan": ("gcc", ["-Db_sanitize=address,undefined", "-Db_lundef=false"]),
    "build-tsan": ("gcc", ["-Db_sanitize=thread", "-Db_lundef=false"]),
    "build-fuzz": ("clang", ["-Db_sanitize=address,undefined", "-Db_lundef=false", "-Dfuzzers=true",
                             "-Dc_args=-fsanitize=fuzzer-no-link -fno-sanitize-recover=all"]),
}

passed = 0
failed: list[str] = []
skipped: list[str] = []
built: dict[str, bool] = {}


def count(name: str, success: bool) -> bool:
    global passed
    passed += success
    if not success:
        failed.append(name)
    return success


def capture(command: Command, **variables: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, cwd=SOURCE, env=os.environ | SANITIZERS | variables, text=True,
                          errors="replace", stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def check(name: str, command: Command, quiet_means_good: bool = False, **variables: str) -> bool:
    result = capture(command, **variables)
    success = result.returncode == 0 and not (quiet_means_good and result.stdout)
    print(f"{name}: ok" if success else f"{name}: FAILED\n{result.stdout}", flush=True)
    return count(name, success)


def build(directory: str, *targets: str) -> bool:
    """Strict warnings as errors, with gcc and with clang, are the type check."""
    if directory not in built:
        compiler, options = BUILDS[directory]
        again = ["--reconfigure"] if (SOURCE / directory / "build.ninja").exists() else []
        built[directory] = (
            check(f"configure {directory}", ["meson", "setup", *again, directory, "-Dwerror=true",
                                             "-Dtests=enabled", *options], CC=compiler) and
            check(f"compile {directory}", ["ninja", "-C", directory, *targets]))
    return built[directory]


def sources(suffix: str, interpreter: Optional[str] = None) -> list[str]:
    def wanted(path: Path) -> bool:
        with path.open("rb") as file:
            first = file.readline()
        return path.suffix == suffix or bool(interpreter and re.match(
            rf"#!\S*/{interpreter}\b".encode(), first))

    folders = [".ci", "bpf", "daemon", "docs", "include", "libclient", "packaging", "tests"]
    return sorted(str(path.relative_to(SOURCE)) for folder in folders
                  for path in (SOURCE / folder).rglob("*") if path.is_file() and wanted(path))


def tidy(source: str) -> subprocess.CompletedProcess[str]:
    if source.startswith("bpf/"):
        multiarch = capture(["gcc", "-print-multiarch"]).stdout.strip()
        return capture(["clang-tidy", "--quiet", source, "--", "-target", "bpf",
                        f"-I/usr/include/{multiarch}"])
    if source.endswith(".cc"):
        return capture(["clang-tidy", "--quiet", source, "--", "-Iinclude"])
    return capture(["clang-tidy", "--quiet", "-p", "build-fuzz", source])


def lint() -> None:
    python = sources(".py", "python3")
    check("clang-format", ["clang-format", "--dry-run", "--Werror", *sources(".c"), *sources(".cc"),
                           *sources(".h")])
    check("shellcheck", ["shellcheck", "--shell=bash", *sources(".bash", "(ba)?sh")])
    check("flake8", [sys.executable, "-m", "flake8",  *python])
    typed = [name for name in python if not re.search(r"/(test_\w+|conftest)\.py$", name)]
    for group in [[name for name in typed if name.endswith(".py")],
                  *([name] for name in typed if not name.endswith(".py"))]:
        check(f"mypy {group[0] if len(group) == 1 else 'modules'}",
              [sys.executable, "-m", "mypy", "--config-file=tests/mypy.ini", *group])
    check("man pages", ["groff", "-man", "-ww", "-z", *sorted(SOURCE.glob("docs/reference/man/*"))], True)
    if build("build-fuzz"):
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            results = pool.map(tidy, sources(".c") + sources(".cc"))
            complaints = [result.stdout for result in results if result.returncode]
        print("clang-tidy: " + ("FAILED\n" + "".join(complaints) if complaints else "ok"))
        count("clang-tidy", not complaints)


def run_unit_tests(directory: str, names: Sequence[str] = (), prefix: Command = ()) -> None:
    for name in names or [path.stem for path in sorted(SOURCE.glob("tests/unit/test_*.c"))]:
        result = capture([*prefix, "timeout", "300", f"{directory}/tests/unit/{name}"])
        cases = re.findall(r"^\[ RUN +\] (\w+)\n(.*?)^\[ +(OK|FAILED|SKIPPED) +\] \1$",
                           result.stdout, re.M | re.S)
        for case, output, outcome in cases:
            if outcome == "SKIPPED":
                skipped.append(f"{directory} {case}: {output.strip()}")
            else:
                count(f"{directory} {case}", outcome == "OK")
        if result.returncode or not cases:
            count(f"{directory} {name}", False)
            print(result.stdout)
        print(f"{directory} {name}: {len(cases)} cases", flush=True)


def run_pytest(name: str, command: Command, report: Path, **variables: str) -> None:
    report.unlink(missing_ok=True)
    status = subprocess.run(command, cwd=SOURCE, env=os.environ | SANITIZERS | variables).returncode
    failures = len(failed)
    for case in xml.parse(report).iter("testcase") if report.exists() else ():
        title = f"{name} {case.get('name')}"
        if (skip := case.find("skipped")) is not None:
            skipped.append(f"{title}: {skip.get('message')}")
        else:
            count(title, case.find("failure") is None and case.find("error") is None)
    if status == SKIPPED:
        skipped.append(f"{name}: the reason is above")
    elif status and len(failed) == failures:
        count(name, False)


def run_system_tests(directory: str, selection: str, **variables: str) -> None:
    report = SOURCE / directory / "system.xml"
    run_pytest(directory, [sys.executable, "-m", "pytest", "-q", "tests/system", "-m", selection,
                           f"--junitxml={report}"],
               report, GCADVISOR_TEST_BUILD=str(SOURCE / directory), **variables)


def unit() -> None:
    if build("build"):
        run_unit_tests("build")


def system() -> None:
    if build("build"):
        run_system_tests("build", "")


def sanitizers() -> None:
    if build("build-asan"):
        run_unit_tests("build-asan")
        runtime = capture(["gcc", "-print-file-name=libasan.so"]).stdout.strip()
        run_system_tests("build-asan", "not plain", GCADVISOR_TEST_SANITIZER_RUNTIME=runtime)
    threaded = ["test_api", "test_page", "test_heap_threads", "test_marksweep"]
    if build("build-tsan", *(f"tests/unit/{name}" for name in threaded)):
        # ThreadSanitizer cannot cope with the address randomisation of recent kernels.
        if capture(["setarch", "-R", "true"]).returncode:
            skipped.append("ThreadSanitizer: address randomisation cannot be turned off here")
        else:
            run_unit_tests("build-tsan", threaded, ["setarch", "-R"])


def fuzz() -> None:
    if build("build-fuzz"):
        for target in ("collector", "config", "protocol", "system", "trace"):
            check(f"fuzz {target}", ["tests/fuzz/run", target])


def guest() -> None:
    if build("build"):
        run_pytest("guest", ["tests/guest/run"], SOURCE / "build/guest-results/junit.xml")


STAGES: list[Callable[[], None]] = [lint, unit, system, sanitizers, fuzz, guest]


def main() -> int:
    stages = {stage.__name__: stage for stage in STAGES}
    for name in sys.argv[1:]:
        if name not in stages:
            sys.exit(f"tests/run: unknown stage '{name}'; accepted: {', '.join(stages)}")
    for name in sys.argv[1:] or stages:
        print(f"\n== {name} ({time.strftime('%T')})", flush=True)
        stages[name]()
    print()
    for line in [f"skipped: {line}" for line in skipped] + [f"FAILED: {line}" for line in failed]:
        print(line)
    print(f"{passed} passed, {len(failed)} failed, {len(skipped)} skipped")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
