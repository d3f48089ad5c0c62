"""From a clone to a prefix to other people's builds."""
import os
import re
import shutil
import subprocess

import pytest

from harness import BUILD, SOURCE, Unavailable, clean_environment, program
from harness.runtimes import jvm, node

pytestmark = [pytest.mark.plain, pytest.mark.lengthy, pytest.mark.xdist_group("install")]

# These builds test the installation, not the code, and are quicker without optimisation.
UNOPTIMISED = "--buildtype=plain"


def run(*command, cwd="/", **variables):
    result = subprocess.run(command, cwd=cwd, env=clean_environment(**variables), text=True,
                            capture_output=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    if not (SOURCE / ".git").exists():
        raise Unavailable("the source is not a git checkout")
    path = tmp_path_factory.mktemp("clone") / "gcadvisor"
    run("git", "clone", "--quiet", f"file://{SOURCE}", path)
    return path


@pytest.fixture(scope="module")
def prefix(clone, tmp_path_factory):
    path, build = tmp_path_factory.mktemp("prefix"), tmp_path_factory.mktemp("build")
    run("meson", "setup", build, clone, f"--prefix={path}", "--libdir=lib", "-Dtests=disabled",
        UNOPTIMISED)
    run("meson", "install", "-C", build)
    installed = (build / "meson-logs/install-log.txt").read_text().splitlines()
    assert all(line.startswith((f"{path}/", "#")) for line in installed)
    shutil.rmtree(build)
    return path


def test_everything_is_installed(prefix):
    for name in ("bin/gcadvisord", "bin/gcadvisorctl", "lib/libgcadvisor.so.1", "lib/libgcadvisor.a",
                 "lib/libgcadvisor-bdw.so.1", "lib/libgcadvisor-gc.so.1",
                 "lib/pkgconfig/gcadvisor.pc", "lib/gcadvisor/gcadvisor-node.node",
                 "lib/gcadvisor/libgcadvisor-jvm.so",
                 "share/gocode/src/gcadvisor.invalid/gcadvisor/go.mod",
                 "include/gcadvisor/advice.h", "include/gcadvisor/heap.h",
                 "lib/systemd/system/gcadvisord.socket", "lib/systemd/system/gcadvisor.slice",
                 "share/man/man8/gcadvisord.8", "share/man/man5/gcadvisor.conf.5",
                 "lib/systemd/system/gcadvisor-exporter.service", "share/gcadvisor/prometheus/alerts.yml",
                 "share/gcadvisor/prometheus/dashboard.json", "libexec/gcadvisor/gcadvisor-exporter",
                 "share/bash-completion/completions/gcadvisorctl",
                 "share/zsh/site-functions/_gcadvisorctl", "share/gcadvisor/advice.conf"):
        assert (prefix / name).exists(), name
    assert f"{prefix}/bin/gcadvisord" in (prefix / "lib/systemd/system/gcadvisord.service").read_text()
    run(prefix / "bin/gcadvisord", "--check-config", prefix / "share/gcadvisor/gcadvisor.conf")


@pytest.mark.parametrize("moved_to", [None, "a prefix with blanks"])
def test_the_main_job_runs_from_the_prefix(prefix, socket_only, tmp_path, moved_to):
    if moved_to:
        prefix = shutil.copytree(prefix, tmp_path / moved_to, symlinks=True)
    # The harness's own command follows as arguments, and is dropped.
    daemon = socket_only.start(["sh", "-c", 'shift; exec "$0" "$@"', str(prefix / "bin/gcadvisord")])
    ctl = prefix / "bin/gcadvisorctl"
    script = '(make-list 9000000) (system* "grep" "-m1" "gcadvisor-bdw" (format #f "/proc/~a/maps" (getpid)))'
    assert str(prefix) in run(ctl, "run", "--", "guile", "-c", script, GCADVISOR_SOCKET=daemon.socket)
    assert "guile[" in run(ctl, "log", GCADVISOR_SOCKET=daemon.socket)


@pytest.mark.parametrize("runtime", [jvm, node], ids=["jvm", "node"])
def test_an_adapter_runs_from_the_prefix_and_may_be_removed(prefix, daemon, spawn, tmp_path, runtime):
    prefix = shutil.copytree(prefix, tmp_path / "a prefix with blanks", symlinks=True)
    command = [prefix / "bin/gcadvisorctl", "run", "--", *runtime.driver(runtime.VARIANTS[0])]
    daemon.heap(spawn(command).pid)
    shutil.rmtree(prefix / "lib/gcadvisor")
    result = subprocess.run(command, input="keep 1\n", env=daemon.environment(), capture_output=True,
                            text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "1\n", "")


@pytest.mark.parametrize("compiler, flags", [("cc", []), ("cc", ["-static"]), ("clang++", ["-xc++"])])
def test_a_client_builds_by_pkg_config(prefix, tmp_path, compiler, flags):
    (tmp_path / "client.c").write_text(
        "#include <gcadvisor/advice.h>\n"
        "int main(void) { struct gca_advisor *a; return gca_register(0, &a); }\n")
    found = run("pkg-config", "--cflags", "--libs", "gcadvisor", PKG_CONFIG_PATH=prefix / "lib/pkgconfig")
    run(compiler, "-Wall", "-Wpedantic", "-Werror", *flags, "client.c", *found.split(), cwd=tmp_path)
    run(tmp_path / "a.out", LD_LIBRARY_PATH=prefix / "lib", GCADVISOR_SOCKET=tmp_path / "none")


@pytest.mark.parametrize("compiler, source, output", [
    ("g++ -std=c++11 -Wold-style-cast", "tests/programs/cxx_client.cc", "5050\n"),
    ("clang++ -std=c++20 -Wold-style-cast", "tests/programs/cxx_client.cc", "5050\n"),
    ("cc -std=c11 -static -Wno-missing-field-initializers", "docs/examples/vm/*.c", ""),
])
def test_a_runtime_embeds_the_heap_by_pkg_config(prefix, tmp_path, compiler, source, output):
    found = run("pkg-config", "--cflags", "--libs", "gcadvisor", PKG_CONFIG_PATH=prefix / "lib/pkgconfig")
    run(*compiler.split(), "-O2", "-Wall", "-Wextra", "-Wpedantic", "-Werror", *SOURCE.glob(source),
        *found.split(), "-lm", cwd=tmp_path)
    assert output == run(tmp_path / "a.out", os.devnull, LD_LIBRARY_PATH=prefix / "lib",
                         GCADVISOR_SOCKET=tmp_path / "none", GCADVISOR_COLLECTOR="appel,poison")


@pytest.mark.parametrize("static, before, after", [
    ([], [], []), (["--static"], ["-static"], []), (["--static"], ["-Wl,-Bstatic"], ["-Wl,-Bdynamic"])],
    ids=["shared", "all-static", "static-libgc"])
def test_a_libgc_program_links_the_adapter_by_pkg_config(prefix, tmp_path, static, before, after):
    found = run("pkg-config", *static, "--libs", "gcadvisor-bdw", PKG_CONFIG_PATH=prefix / "lib/pkgconfig")
    run("cc", f"-Wl,--whole-archive,{program('libgc_program.a')},--no-whole-archive", *before,
        *found.split(), *after, cwd=tmp_path)
    output = run(tmp_path / "a.out", "churn 256", "collections", LD_LIBRARY_PATH=prefix / "lib",
                 GCADVISOR_SOCKET=tmp_path / "none")
    assert int(output.split()[-1]) < 20


def test_a_program_that_calls_only_what_the_adapter_hooks_still_gets_its_libgc(prefix, tmp_path):
    (tmp_path / "client.c").write_text("#include <gc/gc.h>\nint main(void) { return !GC_malloc(8); }\n")
    run("cc", "client.c", f"-L{prefix}/lib", "-Wl,--as-needed", "-lgcadvisor-bdw", "-lgc", cwd=tmp_path)
    run(tmp_path / "a.out", LD_LIBRARY_PATH=prefix / "lib", GCADVISOR_SOCKET=tmp_path / "none")


def test_a_client_builds_as_a_meson_subproject_with_nothing_but_libc(clone, tmp_path):
    shutil.copytree(clone, tmp_path / "subprojects/gcadvisor")
    shutil.copy(clone / "docs/examples/minimal.c", tmp_path)
    (tmp_path / "meson.build").write_text(
        "project('client', 'c')\nexecutable('client', 'minimal.c', dependencies: "
        "dependency('gcadvisor', fallback: 'gcadvisor'))\n")
    run("meson", "setup", "build", UNOPTIMISED, cwd=tmp_path, PKG_CONFIG_LIBDIR=os.devnull)
    run("meson", "compile", "-C", "build", cwd=tmp_path)
    assert "collections" in run(tmp_path / "build/client", GCADVISOR_SOCKET=tmp_path / "none")


@pytest.mark.parametrize("library", ["libgcadvisor", "libgcadvisor-bdw", "libgcadvisor-gc"])
def test_exported_symbols_are_the_committed_ones_and_only_libc_is_needed(library):
    path = BUILD / f"{library}.so.1"
    symbols = sorted(line.split()[2] for line in run("nm", "-D", "--defined-only", path).splitlines()
                     if line.split()[1] != "A")
    assert symbols == (SOURCE / f"libclient/{library}.symbols").read_text().split()
    needed = re.findall(r"NEEDED +(\S+)", run("objdump", "-p", path))
    assert [name for name in needed if not name.startswith("ld-linux")] == ["libc.so.6"]


def test_the_quickstart():
    before = set(os.listdir("/tmp"))
    output = run(SOURCE / "packaging/quickstart")
    assert "gcadvisord " in output and " guile " in output and "thresholds: " in output
    assert re.search(r"^ +on \w+ because ", output, re.M)
    assert re.search(r"^stock +\d", output, re.M) and re.search(r"^advised +\d", output, re.M)
    if shutil.which("javac") or shutil.which("node"):
        assert re.search(r"^(Java|Node) advised +\d", output, re.M)
        assert re.search(r" (java|node)\[\d+\]: (collect|resize) ", output)
    assert not [name for name in set(os.listdir("/tmp")) - before if "quickstart" in name]
