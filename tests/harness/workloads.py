"""Real libgc programs from Debian, and what they are given to do."""
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from harness import SOURCE, Unavailable, clean_environment

INPUTS = SOURCE / "tests" / "bench" / "workloads"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "gcadvisor"

COMMANDS = {
    "guile-compile": ["guile", "--no-auto-compile", "guile-compile.scm"],
    "guile-steady": ["guile", "guile-steady.scm"],
    "lilypond-score": ["lilypond", "--ps", "--loglevel=WARNING", "lilypond-score.ly"],
    "ecl-table": ["ecl", "--norc", "--shell", "ecl-table.lisp"],
    "crystal-fibers": ["./crystal-fibers"],
    "nix-fold": ["nix-instantiate", "--store", "dummy://", "--eval", "nix-fold.nix"],
    "neko-trees": ["neko", "neko-trees.n"],
    "w3m-page": ["w3m", "-dump", "page.html"],
    "asy-paths": ["asy", "-noV", "asy-paths.asy"],
    "asy-cuts": ["asy", "-noV", "asy-cuts.asy"],
}
# These need the large packages of the group `heavy` in packaging/install-dependencies.
HEAVY = ["lilypond-score", "crystal-fibers"]
# The sweep of limits runs these. With ample memory, the adapter's benchmarks run every command.
ADVISED = [name for name in COMMANDS if not name.startswith("asy-") and name not in HEAVY]
# The targets for our collector are over these.
REPRESENTATIVE = [name for name in COMMANDS if name != "asy-cuts"]

# The tests run each main loop for about a third of its rounds.
SHORTER_LOOPS = {
    "guile-steady.scm": ("(< i 2000000)", "(< i 600000)"),
    "lilypond-score.ly": ("bars 40", "bars 16"),
    "ecl-table.lisp": ("(i 1500000)", "(i 300000)"),
    "nix-fold.nix": ("(i: i) 25000", "(i: i) 10000"),
    "neko-trees.neko": ("(i < 400)", "(i < 100)"),
    "asy-paths.asy": ("round < 6", "round < 2"),
    "w3m-page.py": ("range(300)", "range(60)"),
}


class Workloads:
    """Commands run in `directory`, which is also their home, so they leave nothing elsewhere."""

    def __init__(self, directory: Path, shortened: bool = False) -> None:
        self.directory = directory
        self.variables = {"HOME": str(directory), "XDG_CACHE_HOME": str(directory / "cache")}
        self.prepared: set[str] = set()
        shutil.copytree(INPUTS, directory, dirs_exist_ok=True)
        for name, (whole, shorter) in SHORTER_LOOPS.items() if shortened else ():
            text = (directory / name).read_text()
            assert text.count(whole) == 1, f"{name} no longer has the loop {whole}"
            (directory / name).write_text(text.replace(whole, shorter))

    def _run(self, *command: str) -> bytes:
        return subprocess.run(command, cwd=self.directory, check=True, capture_output=True,
                              env=clean_environment(**self.variables)).stdout

    def _compile_crystal(self, name: str) -> None:
        """An optimised build takes half a minute, so it is kept for as long as its inputs stay the same."""
        inputs = (self.directory / f"{name}.cr").read_bytes() + self._run("crystal", "--version")
        kept = CACHE / f"{name}-{hashlib.sha256(inputs).hexdigest()[:16]}"
        if not kept.exists():
            self._run("crystal", "build", "--release", f"{name}.cr")
            CACHE.mkdir(parents=True, exist_ok=True)
            os.replace(shutil.copy(self.directory / name, f"{kept}.{os.getpid()}"), kept)
        shutil.copy(kept, self.directory / name)

    def command(self, name: str) -> list[str]:
        needed = "crystal" if name == "crystal-fibers" else COMMANDS[name][0]
        if not shutil.which(needed):
            raise Unavailable(f"{needed} is not installed")
        if name not in self.prepared:
            if name == "neko-trees":
                self._run("nekoc", "neko-trees.neko")
            elif name == "crystal-fibers":
                self._compile_crystal(name)
            elif name == "w3m-page":
                (self.directory / "page.html").write_bytes(self._run(sys.executable, "w3m-page.py"))
            elif name == "guile-steady":
                # Guile compiles a script at its first run, which would skew that run alone.
                self._run("guile", "-c", '(use-modules (system base compile)) '
                          '(compile-file (canonicalize-path "guile-steady.scm"))')
            self.prepared.add(name)
        return COMMANDS[name]
