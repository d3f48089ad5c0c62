"""The linters and type checkers."""
import re
import subprocess
import sys
from pathlib import Path
from typing import Optional

from harness import SOURCE
from runner import results
from runner.commands import LOW_PRIORITY, background, build, capture, check

FOLDERS = [".ci", "bpf", "daemon", "docs", "include", "libclient", "packaging", "tests"]


def sources(suffix: str, interpreter: Optional[str] = None) -> list[str]:
    def wanted(path: Path) -> bool:
        with path.open("rb") as file:
            first = file.readline()
        return path.suffix == suffix or bool(interpreter and re.match(
            rf"#!\S*/{interpreter}\b".encode(), first))

    return sorted(str(path.relative_to(SOURCE)) for folder in FOLDERS
                  for path in (SOURCE / folder).rglob("*")
                  if "__pycache__" not in path.parts and path.is_file() and wanted(path))


def style() -> None:
    """The checks that take a few seconds."""
    check("includes", [sys.executable, "-m", "runner.includes"])
    check("links", [sys.executable, "-m", "runner.links"])
    check("clang-format", ["clang-format", "--dry-run", "--Werror", *sources(".c"), *sources(".cc"),
                           *sources(".h")])
    check("shellcheck", ["shellcheck", "--shell=bash", *sources(".bash", "(ba)?sh")])
    check("flake8", [sys.executable, "-m", "flake8", *sources(".py", "python3")])
    check("man pages", ["groff", "-man", "-ww", "-z", *sorted(SOURCE.glob("docs/reference/man/*"))], True)


def mypy() -> None:
    typed = [name for name in sources(".py", "python3") if not re.search(r"/(test_\w+|conftest)\.py$", name)]
    # mypy calls every script __main__, so it takes one at a time.
    for group in [[name for name in typed if name.endswith(".py")],
                  *([name] for name in typed if not name.endswith(".py"))]:
        check(f"mypy {group[0] if len(group) == 1 else 'modules'}",
              [*LOW_PRIORITY, sys.executable, "-m", "mypy", "--config-file=tests/mypy.ini", *group])


def tidy_one(source: str) -> subprocess.CompletedProcess[str]:
    command = [*LOW_PRIORITY, "clang-tidy", "--quiet", source]
    if source.startswith("bpf/"):
        multiarch = capture(["gcc", "-print-multiarch"]).stdout.strip()
        return capture([*command, "--", "-target", "bpf", f"-I/usr/include/{multiarch}"])
    if source.endswith(".cc"):
        return capture([*command, "--", "-Iinclude"])
    return capture([*command, "-p", "build-fuzz"])


def clang_tidy() -> None:
    if build("build-fuzz"):
        complaints = [result.stdout for result in background.map(tidy_one, sources(".c") + sources(".cc"))
                      if result.returncode]
        results.say("clang-tidy: " + ("FAILED\n" + "".join(complaints) if complaints else "ok"))
        results.count("clang-tidy", not complaints)
