"""The JVM, Node and Go: the programs that the tests and the benchmarks run on each.

Each runtime has a module here with three names.

- `VARIANTS` lists its versions and collectors, the default first. One that starts with "newest"
  comes from conda-forge.
- `driver(variant)` gives the command of a program that reads these lines, and answers each with a number:

  | Line | The program | Its answer |
  |---|---|---|
  | keep N | makes its live data N MiB of small linked objects, by adding or dropping some | N |
  | churn N | allocates N MiB of objects that die young, and replaces a little of the live data | a checksum |
  | native N | holds N MiB of touched memory outside the heap | N |

- `workloads(directory, variant)` prepares the benchmark's programs in that directory.
"""
import fcntl
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from harness import Unavailable
from harness.workloads import CACHE


@dataclass(frozen=True)
class Workload:
    """A program that prints the same in every run."""
    command: list[str]
    limit_mib: int  # a limit under which its heap size matters
    by_hand: list[dict[str, str]]  # the variables of each setting that an operator might try there
    variables: dict[str, str] = field(default_factory=dict)
    stock_command: list[str] = field(default_factory=list)  # if `command` turns advice on by itself


def from_conda_forge(package: str) -> Path:
    """The prefix of conda-forge's newest `package`, which is installed in the cache at first use."""
    prefix = CACHE / "conda" / package
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with open(prefix.parent / ".lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (prefix / ".complete").exists():
            if not shutil.which("micromamba"):
                raise Unavailable(f"micromamba is needed for conda-forge's {package}")
            shutil.rmtree(prefix, ignore_errors=True)
            create = ["micromamba", "create", "-y", "-q", "-p", str(prefix), "-c", "conda-forge", package]
            if subprocess.run(create, capture_output=True).returncode:
                raise Unavailable(f"conda-forge's {package} cannot be installed")
            (prefix / ".complete").touch()
    return prefix
