"""Our code in a client makes only the system calls that systemd's and Docker's filters let through."""
import errno
import functools
import re
import signal
import subprocess

import pytest

from harness import BUILD, MIB, SOURCE, Unavailable, program, unpacked, wait_for
from harness.habits import COLLECTORS

pytestmark = [pytest.mark.plain, pytest.mark.lengthy]

# The calls in systemd's set that Docker's default profile refuses to a container with the default
# capabilities, less those that glibc no longer makes.
DOCKER_REFUSES = {"add_key", "clone3", "get_mempolicy", "io_uring_enter", "io_uring_register",
                  "io_uring_setup", "kcmp", "keyctl", "process_madvise", "request_key", "setns",
                  "unshare", "userfaultfd"}
# The ones that a client may make all the same, with Docker's answer. glibc falls back on clone.
TOLERATED = {"clone3": errno.ENOSYS, "userfaultfd": errno.EPERM}

# The functions of glibc that make a call of another name, where that call may be filtered out.
WRAPPERS = {"getentropy": "getrandom", "posix_fadvise": "fadvise64", "posix_madvise": "madvise",
            "pthread_attr_setaffinity_np": "sched_setaffinity",
            "pthread_attr_setschedparam": "sched_setscheduler",
            "pthread_attr_setschedpolicy": "sched_setscheduler",
            "pthread_setaffinity_np": "sched_setaffinity",
            "pthread_setschedparam": "sched_setscheduler", "pthread_setschedprio": "sched_setparam",
            "seteuid": "setresuid", "setegid": "setresgid", "klogctl": "syslog"}

PREFIXES = COLLECTORS | {
    name: [*COLLECTORS["adapter"][:-1], f"--collector={name}", "--"]
    for name in ("sticky,dirty=kernel,nursery=1M", "boundary,incremental,markers=2")}


@functools.cache
def systemd_set(name):
    analyze = unpacked("systemd", "systemd-analyze", "libsystemd-shared", "libapparmor1", "libip4tc2",
                       "libkmod2")
    listed = subprocess.run([analyze, "syscall-filter", name], capture_output=True, text=True,
                            env={"SYSTEMD_COLORS": "0"})
    if listed.returncode:
        raise Unavailable(f"systemd-analyze cannot list {name}: {listed.stderr.strip()}")
    members = re.findall(r"^ +([@\w-]+)$", listed.stdout, re.M)
    return frozenset().union(*(systemd_set(member) if member[0] == "@" else {member} for member in members))


def allowed_in_a_hardened_service():
    return systemd_set("@system-service") - systemd_set("@privileged") - systemd_set("@resources")


@functools.cache
def call_numbers():
    macros = subprocess.check_output(["cc", "-E", "-dM", "-include", "sys/syscall.h", "-xc", "/dev/null"],
                                     text=True)
    names = re.findall(r"^#define SYS_(\w+) ", macros, re.M)
    expanded = subprocess.check_output(["cc", "-E", "-P", "-include", "sys/syscall.h", "-"], text=True,
                                       input="".join(f"{name} SYS_{name}\n" for name in names))
    # Some architectures write a number as a sum.
    return {name: sum(int(term, 0) for term in re.findall(r"\w+", value))
            for name, value in re.findall(r"^(\w+) (.*)$", expanded, re.M)}


def filtered(allowed, refused=()):
    """The prefix of a command that dies at any call that is neither allowed nor refused."""
    numbers = call_numbers()
    rules = [f"{numbers[name]}={TOLERATED[name]}" for name in refused]
    rules += [str(numbers[name]) for name in allowed if name in numbers]
    return [program("only_syscalls"), ",".join(rules)]


@pytest.fixture(params=["systemd", "docker"])
def sandbox(request):
    allowed = allowed_in_a_hardened_service()
    return filtered(allowed) if request.param == "systemd" else filtered(allowed - DOCKER_REFUSES, TOLERATED)


def assert_permitted(calls, where):
    assert calls - allowed_in_a_hardened_service() == set(), f"systemd would kill {where}"
    assert calls & DOCKER_REFUSES <= set(TOLERATED), f"Docker would refuse calls of {where}"


def test_the_filter_ends_a_program_at_a_call_that_is_not_listed():
    def status(allowed):
        return subprocess.run([*filtered(allowed), "uname"], stdout=subprocess.DEVNULL).returncode

    assert status(allowed_in_a_hardened_service()) == 0
    assert status(allowed_in_a_hardened_service() - {"uname"}) == -signal.SIGSYS


@pytest.mark.parametrize("library", ["libgcadvisor.so.1", "libgcadvisor-bdw.so.1", "libgcadvisor-gc.so.1"])
def test_imported_functions_make_permitted_calls(library):
    """This sees the paths that no test takes."""
    symbols = subprocess.check_output(["nm", "--dynamic", "--undefined-only", BUILD / library], text=True)
    functions = re.findall(r" _*(\w+?)(?:64)?(?:_chk|_2)?@GLIBC", symbols)
    calls = {WRAPPERS.get(name, name) for name in functions} & set(call_numbers())
    assert "madvise" in calls
    assert_permitted(calls, library)


def test_calls_made_by_number_are_permitted():
    calls = {name for source in (SOURCE / "libclient").rglob("*.[ch]")
             for name in re.findall(r"\b(?:SYS|__NR)_([a-z]\w+)", source.read_text())}
    assert calls
    assert_permitted(calls, "libclient")


@pytest.mark.parametrize("collector", PREFIXES)
def test_growth_threads_and_forks_with_memory_to_spare(either, spawn, sandbox, collector):
    client = spawn([*sandbox, *PREFIXES[collector], program("gc_program")], GCADVISOR_IDLE_THREAD="yes")
    client.do("keep 24", "churn 100", "buffers 100", "threads 2")
    assert client.do("forks 1") == 1
    client.do("check", "drop", "churn 50")
    assert client.finish() == 0


@pytest.mark.parametrize("collector", ["adapter", "sticky"])
def test_giving_memory_back_under_a_limit(either, spawn, sandbox, limit, collector):
    client = spawn([*sandbox, *PREFIXES[collector], program("gc_program")], limit(160 * MIB))
    client.do("allow-threads", "reserve 400", "keep 48", "churn 200", "drop", "churn 100", "malloc 32",
              "churn 100")
    assert client.finish() == 0


@pytest.mark.parametrize("collector", ["adapter", "sticky"])
def test_the_helper_thread_releases_an_idle_heap(daemon, spawn, sandbox, collector):
    client = spawn([*sandbox, *PREFIXES[collector], program("gc_program")], GCADVISOR_IDLE_THREAD="yes")
    client.do("keep 64", "churn 50", "drop")
    before = client.resident()
    daemon.heap(client.pid)
    daemon.output("release", client.pid)
    wait_for(lambda: client.resident() < before - 16 * MIB, "the release")
    assert client.finish() == 0
