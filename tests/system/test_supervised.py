"""run --summary and --limit: the command is a child, and should not notice."""
import json
import os
import pty
import signal
import subprocess
from pathlib import Path

import pytest

from harness import CTL, MIB, Unavailable, program, wait_for
from harness.cgroup import Cgroup

pytestmark = pytest.mark.plain

QUIETLY = [CTL, "run", "--summary=/dev/null", "--"]
NOBODY = 65534
# Prints the number of each signal that it gets. Real-time signals queue, so none is merged with another.
REPORTER = ["/usr/bin/python3", "-uSc", """
import os, signal
wanted = {signal.SIGRTMIN, signal.SIGRTMIN + 1, signal.SIGINT}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
print(os.getpid())
while True:
    print(int(signal.sigwaitinfo(wanted).si_signo))
"""]
OWN_LIMIT = """path=$(grep -E '^[0-9]+:memory:' /proc/self/cgroup || grep ^0:: /proc/self/cgroup)
path=${path##*:}; echo $path
cat /sys/fs/cgroup/memory$path/memory.limit_in_bytes 2>/dev/null || cat /sys/fs/cgroup$path/memory.max"""
# What libpam-systemd and dbus-user-session would provide, had the guest those packages.
USER_SESSION = {
    f"/run/systemd/system/user@{NOBODY}.service.d/test.conf":
        f"[Service]\nPAMName=\nEnvironment=XDG_RUNTIME_DIR=/run/user/{NOBODY}\n",
    "/run/systemd/user/basic.target.d/test.conf": "[Unit]\nWants=dbus.socket\n",
    "/run/systemd/user/dbus.socket": "[Socket]\nListenStream=%t/bus\n",
    "/run/systemd/user/dbus.service":
        "[Service]\nExecStart=/usr/bin/dbus-daemon --session --address=systemd: --systemd-activation\n",
}


def state(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return "Z"


@pytest.fixture
def start(cleanup, socket_only):
    """Starts a command under --summary, as a shell starts a job."""
    def begin(*command):
        process = cleanup.enter_context(subprocess.Popen(
            [*QUIETLY, *command], env=socket_only.environment(), stdin=subprocess.PIPE,
            stdout=subprocess.PIPE, text=True, process_group=0))
        cleanup.callback(process.kill)
        return process
    return begin


@pytest.fixture
def limited(socket_only, limit):
    """Runs gcadvisorctl run --limit as the only process of a cgroup, which it must leave as it was."""
    def run(size, *arguments, cgroup=None):
        cgroup = cgroup or limit(None)
        if cgroup.v2:
            os.setxattr(cgroup.path, "trusted.delegate", b"1")
        elif Path("/run/systemd/system").exists():
            raise Unavailable("on cgroup v1 under systemd, the command would leave the test's cgroup")
        result = socket_only.ctl("run", "--limit", size, *arguments, preexec_fn=cgroup.enter)
        assert not [entry for entry in cgroup.path.iterdir() if entry.is_dir()]
        assert not cgroup.v2 or not (cgroup.path / "cgroup.subtree_control").read_text().strip()
        return result
    return run


def test_streams_descriptors_and_status_pass_through(socket_only):
    result = socket_only.ctl("run", "--summary", "sh", "-c", "cat; ls /proc/$$/fd; echo err >&2; exit 7",
                             input="in\n")
    assert (result.returncode, result.stdout) == (7, "in\n0\n1\n2\n")
    assert result.stderr.startswith("err\ngcadvisorctl: summary of sh")


def test_a_stream_that_the_command_closes_is_closed(start):
    process = start("sh", "-c", "exec >&-; read line")
    assert process.stdout.read() == "" and process.poll() is None


def test_the_command_inherits_blocked_and_ignored_signals(socket_only):
    def prepare():
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})

    supervised, direct = (socket_only.ctl("run", *flags, "grep", "^Sig[BI]", "/proc/self/status",
                                          preexec_fn=prepare) for flags in (["--summary"], []))
    assert (supervised.returncode, supervised.stdout) == (0, direct.stdout)


def test_a_signal_ends_both_processes_as_it_would_the_command(start):
    process = start("sh", "-c", "echo $$; exec cat")
    command = int(process.stdout.readline())
    process.terminate()
    assert process.wait() == -signal.SIGTERM and state(command) == "Z"


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_command_runs_on_without_its_supervisor(start, number):
    process = start("sh", "-c", 'echo; read line; "$0" "churn 8" >/dev/null && echo $line',
                    program("gc_program"))
    process.stdout.readline()
    process.send_signal(number)
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WSTOPPED | os.WNOWAIT)
    os.write(process.stdin.fileno(), b"on\n")
    assert process.stdout.read() == "on\n"


def test_signals_from_the_command_to_its_group_do_not_reach_the_caller(socket_only):
    command = 'trap "" USR1; i=0; while [ $((i += 1)) -lt 3000 ]; do kill -USR1 0; done'
    caller = ["sh", "-c", 'setsid "$@"; echo $?', "sh"]
    result = subprocess.run([*caller, *QUIETLY, "sh", "-c", command], env=socket_only.environment(),
                            capture_output=True, text=True)
    assert result.stdout == "0\n"


def test_the_command_gets_the_sockets_that_systemd_passes(socket_only):
    result = subprocess.run(["sh", "-c", 'LISTEN_PID=$$ WATCHDOG_PID=1 exec "$@"', "sh", *QUIETLY, "sh", "-c",
                             "echo $((LISTEN_PID - $$)) $WATCHDOG_PID"],
                            env=socket_only.environment(), capture_output=True, text=True)
    assert result.stdout == "0 1\n"


def test_a_summary_on_standard_output_follows_the_commands_output(socket_only, tmp_path):
    with open(tmp_path / "log", "w") as log:
        print("before", file=log, flush=True)
        subprocess.run([CTL, "run", "--summary=/dev/stdout", "echo", "ran"], stdout=log,
                       env=socket_only.environment(), check=True)
    before, ran, summary = (tmp_path / "log").read_text().splitlines()
    assert (before, ran, json.loads(summary)["exit_status"]) == ("before", "ran", 0)


def test_libsystemd_is_not_loaded_at_the_start():
    libraries = subprocess.check_output(["ldd", CTL], text=True)
    assert "libc." in libraries and "libsystemd" not in libraries


def test_a_signal_arrives_once_whether_it_is_for_the_process_or_its_group(start):
    process = start(*REPORTER)
    process.stdout.readline()
    for send in os.killpg, os.kill, os.killpg:
        send(process.pid, signal.SIGRTMIN)
        os.kill(process.pid, signal.SIGRTMIN + 1)
        assert [int(process.stdout.readline()) for _ in range(2)] == [signal.SIGRTMIN, signal.SIGRTMIN + 1]


@pytest.mark.parametrize("wrapper", [[], ["timeout", "1000"]], ids=["same group", "own group"])
def test_the_command_can_read_its_terminal_and_be_interrupted_from_it(socket_only, wrapper):
    pid, terminal = pty.fork()
    if pid == 0:
        os.execve(CTL, [*QUIETLY, *wrapper, "sh", "-c", 'read line; echo "got $line"; exec cat'],
                  socket_only.environment())
    with open(terminal, "r+b", buffering=0) as file:
        file.write(b"text\n")
        while b"got text" not in file.readline():
            pass
        file.write(b"\x03")
        assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGINT


@pytest.mark.parametrize("target", ["group", "supervisor", "command"])
def test_the_job_stops_and_continues_with_the_command(start, target):
    process = start("sh", "-c", "echo $$; exec cat")
    command = int(process.stdout.readline())
    pid = {"group": -process.pid, "supervisor": process.pid, "command": command}[target]
    os.kill(pid, signal.SIGTSTP)
    assert os.WSTOPSIG(os.waitpid(process.pid, os.WUNTRACED)[1]) == signal.SIGTSTP and state(command) == "T"
    os.kill(pid, signal.SIGCONT)
    assert process.communicate("more\n")[0] == "more\n" and process.returncode == 0


@pytest.mark.parametrize("arguments, status, words", [
    (["--limit", "512", "true"], 2, ["--limit", "'512'", "at least 1M"]),
    (["--limit", "half", "true"], 2, ["--limit", "'half'", "512M"]),
    (["--summary=", "true"], 2, ["needs the name of a file"]),
    (["--sumary", "true"], 2, ["--summary[=FILE]"]),
    (["--summary=/no/such/folder/file", "echo", "ran"], 125, ["/no/such/folder/file", "No such"]),
    (["--summary=/dev/full", "true"], 0, ["/dev/full", "No space"]),
    (["--summary", "/no/such/program"], 127, ["cannot run"]),
])
def test_what_is_wrong_is_named(socket_only, arguments, status, words):
    result = socket_only.ctl("run", *arguments)
    assert result.returncode == status and not result.stdout
    assert all(word in result.stderr for word in words), result.stderr


@pytest.mark.guest
def test_the_command_and_gomemlimit_get_the_new_limit(limited):
    result = limited("200M", "sh", "-c", OWN_LIMIT + "; echo $GOMEMLIMIT; exit 3")
    path, limit_bytes, go_limit = result.stdout.split()
    assert (result.returncode, result.stderr, int(limit_bytes)) == (3, "", 200 * MIB)
    assert "gcadvisor-test" in path and int(go_limit) >= 180 * MIB
    assert int(go_limit) == 180 * MIB or len(Path("/proc/swaps").read_text().splitlines()) > 1


@pytest.mark.guest
def test_a_kill_by_the_limit_is_reported_and_raises_the_recommendation(limited, tmp_path):
    result = limited("32M", f"--summary={tmp_path}/summary", program("gc_program"), "keep 64")
    summary = json.loads((tmp_path / "summary").read_text())
    assert result.returncode == -signal.SIGKILL and "the limit of 32.0 MiB killed" in result.stderr
    assert (summary["signal"], summary["oom_kills"], summary["limit_bytes"]) == (9, 1, 32 * MIB)
    assert summary["least_limit_bytes"] >= summary["likely_limit_bytes"] >= 40 * MIB
    assert summary["peak_live_bytes"] > 16 * MIB


def test_a_kill_of_a_child_or_by_another_limit_is_told_apart(limited, limit):
    hog = [program("neighbour"), "rate 4000", "grow 64"]
    result = limited("16M", "sh", "-c", '"$@"; true', "sh", *hog)
    assert result.returncode == 0 and "the limit of 16.0 MiB killed 1 process of sh" in result.stderr
    assert "at a limit above ours" in limited("256M", *hog, cgroup=limit(24 * MIB)).stderr
    assert limited("16M", "sh", "-c", "kill -9 $$").stderr == ""


@pytest.mark.guest
def test_a_process_that_is_left_behind_runs_on(limited):
    result = limited("64M", "sh", "-c", "sleep 1000 >&- 2>&- & echo $!")
    assert "run on without the limit" in result.stderr and state(int(result.stdout)) != "Z"


def test_files_in_tmpfs_count_under_a_limit(limited, tmp_path):
    script = 'f=$(mktemp /dev/shm/gcadvisor-XXXXXX); exec 3>$f; rm $f; head -c 24M /dev/zero >&3; sleep 0.3'
    limited("64M", f"--summary={tmp_path}/summary", "sh", "-c", script)
    assert json.loads((tmp_path / "summary").read_text())["least_limit_bytes"] > 24 * MIB


@pytest.mark.guest
def test_without_a_way_to_make_a_limit_it_says_why(root, socket_only, limit):
    cgroup = limit(None)

    def prepare():
        cgroup.enter()
        os.setresuid(NOBODY, NOBODY, NOBODY)

    with open(CTL, "rb") as file:
        result = subprocess.run([f"/proc/self/fd/{file.fileno()}", "run", "--limit=64M", "echo", "ran"],
                                pass_fds=[file.fileno()], preexec_fn=prepare, capture_output=True, text=True,
                                env={"PATH": os.defpath})
    assert (result.returncode, result.stdout) == (125, "")
    assert "systemd scope or a delegated cgroup" in result.stderr
    assert f"cannot make a cgroup in {cgroup.path}: Permission denied" in result.stderr


@pytest.mark.guest_slow
def test_on_v2_a_cgroup_with_other_processes_is_left_alone(socket_only, spawn):
    with Cgroup(None) as cgroup:
        if not cgroup.v2:
            raise Unavailable("only cgroup v2 forbids processes beside limited children")
        os.setxattr(cgroup.path, "trusted.delegate", b"1")
        spawn(["cat"], cgroup)
        no_bus = socket_only.environment(DBUS_SYSTEM_BUS_ADDRESS=f"unix:path={socket_only.socket}")
        result = socket_only.ctl("run", "--limit=64M", "true", preexec_fn=cgroup.enter, env=no_bus)
        assert result.returncode == 125 and "holds other processes" in result.stderr
        assert not [entry for entry in cgroup.path.iterdir() if entry.is_dir()]


@pytest.mark.guest_slow
@pytest.mark.skipif(not Path("/job/command").exists(), reason="starts units, so it runs only in the guest")
@pytest.mark.parametrize("manager", ["system", "user"])
def test_systemd_gives_a_scope_and_removes_it(cleanup, manager):
    prefix = []
    if manager == "user":
        for name, text in USER_SESSION.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text)
            cleanup.callback(Path(name).unlink)
        subprocess.run(["systemctl", "daemon-reload"], check=True)
        subprocess.run(["systemctl", "start", f"user@{NOBODY}.service"], check=True)
        cleanup.callback(subprocess.run, ["systemctl", "stop", f"user@{NOBODY}.service"])
        prefix = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", "env",
                  f"XDG_RUNTIME_DIR=/run/user/{NOBODY}"]
    script = OWN_LIMIT + '; echo 0 >/sys/fs/cgroup$path/memory.swap.max; exec "$@"'
    result = subprocess.run([*prefix, CTL, "run", "--limit=32M", "--summary", "sh", "-c", script, "sh",
                             program("neighbour"), "rate 4000", "grow 64"], capture_output=True, text=True)
    assert result.returncode == -signal.SIGKILL and "the limit of 32.0 MiB killed sh" in result.stderr
    path, limit_bytes = result.stdout.split()[:2]
    scope = Path("/sys/fs/cgroup" + path).parent
    assert scope.suffix == ".scope" and int(limit_bytes) == 32 * MIB and f"/{manager}.slice/" in path
    wait_for(lambda: not scope.exists(), "the scope to go")
