"""What gcadvisorctl shows, to people and to programs."""
import json
import os
import pty
import re
import shutil
import subprocess
import xml.etree.ElementTree as xml

import pytest

from harness import (BUILD, CTL, MIB, SOURCE, Unavailable, clean_environment, read_to_end, unpacked, wait_for,
                     wire)
from harness.heaps import COLLECTORS

NASTY = '<b a="\\">&\033[2J\n日本'
SHOWN = '<b a="\\">&?[2J?日本'
COMMANDS = ["run", "status", "top", "log", "plot", "metrics", "collect", "release", "memory", "tune",
            "collectors", "doctor"]
NAMES = ["auto", "libgc", *COLLECTORS]


def tool(name):
    if not shutil.which(name):
        raise Unavailable(f"{name} is not installed")
    return name


@pytest.fixture
def client(daemon, toy):
    client = toy(HEAP_NAME=NASTY)
    wait_for(lambda: client.do("joined"), "the client to join")
    client.do("live 20", "allocate 300")
    return client


def on_terminal(daemon, *arguments, **variables):
    ours, theirs = pty.openpty()
    with subprocess.Popen([CTL, *arguments], stdout=theirs, env=daemon.environment(**variables)) as process:
        os.close(theirs)
        shown = read_to_end(ours)
    assert process.returncode == 0
    return shown


def when_done(daemon, command, heap, prepare=lambda: None):
    """The result of `collect` or `release`. Those wait only three seconds, which a heap on a busy machine
    can miss, so the whole exchange is then repeated."""
    def attempt():
        prepare()
        result = json.loads(daemon.output(command, "--json", heap))
        return result if result["done"] else None

    return wait_for(attempt, f"a {command} in time")


@pytest.mark.parametrize("command", [["status"], ["log"], ["top"], ["plot"], ["collect", "1"]])
def test_with_no_daemon_it_says_so_and_how_to_start_one(socket_only, command):
    result = socket_only.ctl(*command)
    assert result.returncode == 3 and not result.stdout
    assert f"no daemon is running at {socket_only.socket}" in result.stderr
    assert "systemctl start gcadvisord" in result.stderr


def test_help_and_version_and_the_manual_cover_every_command_and_flag(socket_only):
    assert re.fullmatch(r"gcadvisor \d+\.\d+\.\d+\n", socket_only.output("--version"))
    documents = [(SOURCE / name).read_text().replace("\\-", "-") for name in (
        "docs/reference/man/gcadvisorctl.1", "packaging/completion/gcadvisorctl.bash",
        "packaging/completion/_gcadvisorctl")]
    for command in COMMANDS:
        assert f"\n  {command} " in socket_only.output("--help")
        flags = set(re.findall(r"--[a-z-]+", socket_only.ctl(command, "--no-such").stderr))
        for flag in flags - {"--no-such"}:
            assert flag in socket_only.output(command, "--help") + "--help --version"
            assert all(flag in document and command in document for document in documents), flag
    assert "--check-config" in subprocess.check_output([BUILD / "gcadvisord", "--help"], text=True)


def test_status_as_json(daemon, client):
    client.do("deaf 1")  # so that it makes no idle collection while the test looks
    heap = daemon.heap(client.pid)
    assert (heap["name"], heap["collector"], heap["policy"]) == (SHOWN, "toy", "adaptive")
    assert heap["live_bytes"] == 20 * MIB < heap["heap_bytes"] <= client.resident()
    assert heap["collections"] == client.do("collect 0") > 0
    assert heap["live_bytes"] < heap["thresholds"][0] < heap["thresholds"][-1] == heap["share_bytes"]
    assert heap["major_faults"] < heap["minor_faults"]
    assert heap["last_decision"]["action"] in ("collect", "grow", "release")
    assert " " in heap["last_decision"]["reason"]


def test_json_is_indented_on_a_terminal_and_one_line_elsewhere(daemon, client):
    assert daemon.output("status", "--json").count("\n") == 1
    text = on_terminal(daemon, "status", "--json").decode().replace("\r\n", "\n")
    heaps = json.dumps({"heaps": json.loads(text)["heaps"]}, indent=2, ensure_ascii=False)
    as_python_prints = re.sub(r"(?<=: )\d+\.\d+(?=,?$)", lambda found: str(float(found[0])), text, flags=re.M)
    assert SHOWN[-2:] in heaps and as_python_prints.endswith(heaps[1:] + "\n")


def test_status_as_a_table(daemon, client):
    text = daemon.output("status")
    assert re.search(rf"{client.pid} {re.escape(SHOWN)} +\S+ MiB +20.0 MiB", text)
    assert "thresholds: " in text and " ago: " in text and "host" in text and "\033" not in text
    assert "thresholds: " in daemon.output()
    assert daemon.ctl("status", "nobody").returncode == 4


@pytest.mark.parametrize("variables, coloured", [
    ({"TERM": "xterm"}, True), ({"TERM": "xterm", "NO_COLOR": "1"}, False), ({"TERM": "dumb"}, False)])
def test_colour_only_on_a_terminal_that_wants_it(daemon, variables, coloured):
    assert (b"\033[" in on_terminal(daemon, "status", **variables)) == coloured


def test_output_that_cannot_be_written_is_an_error(daemon):
    with open("/dev/full", "w") as full:
        assert subprocess.run([CTL, "status"], stdout=full, env=daemon.environment()).returncode == 1


def test_the_log_has_every_decision_with_its_numbers_and_outlives_the_heap(daemon, client):
    client.do("deaf 1")  # so that it makes no idle collection after the last one counted
    for _ in range(10):
        collections = client.do("allocate 200", "collect 0")
        daemon.status()  # the page holds 24 decisions, and the client never waits for its reader
    client.kill()
    wait_for(lambda: not daemon.find(client.pid), "the heap to go")
    entries = [entry for entry in daemon.decisions(client.pid) if entry["action"] == "collect"]
    assert len(entries) == collections
    last = [entry for entry in entries if entry["cause"] != "quiet"][-1]
    assert last["before_bytes"] + last["request_bytes"] > last["threshold_bytes"]
    assert last["after_bytes"] == 20 * MIB
    lines = daemon.output("log", "-n", 2, client.pid).splitlines()
    assert len(lines) == 2 and all(f"{SHOWN}[{client.pid}]: " in line for line in lines)
    assert daemon.ctl("log", "nobody").returncode == 4


def test_following_the_log_across_a_restart(daemon, toy, cleanup):
    def next_entry():
        return json.loads(follower.stdout.readline())

    follower = cleanup.enter_context(subprocess.Popen(
        ["timeout", "60", CTL, "log", "-f", "--json"], env=daemon.environment(),
        stdout=subprocess.PIPE))
    cleanup.callback(follower.terminate)
    for name in ("before", "after"):
        client = toy(HEAP_NAME=name)
        client.do("collect 1")
        entry = next_entry()
        assert (entry["name"], entry["cause"]) == (name, "runtime")
        client.kill()
        daemon.stop()
        daemon.start()


def test_metrics(daemon, client):
    text = daemon.output("metrics")
    label = re.escape(SHOWN.replace("\\", "\\\\").replace('"', '\\"'))
    assert re.search(rf'^gcadvisor_heap_live_bytes{{.*name="{label}".*}} {20 * MIB}$', text, re.M)
    promtool = unpacked("prometheus", "promtool")
    subprocess.run([promtool, "check", "metrics"], input=text, text=True, check=True)
    daemon.stop()
    assert daemon.ctl("metrics").stdout.endswith("\ngcadvisor_up 0\n")


def test_the_plot_marks_each_decision_and_keeps_names_as_text(daemon, client, tmp_path):
    when_done(daemon, "release", client.pid)
    client.kill()  # so that the plot and the log show the same decisions
    wait_for(lambda: not daemon.find(client.pid), "the heap to go")
    assert daemon.output("plot", "-o", tmp_path / "heap.svg", client.pid) == ""
    drawing = xml.parse(tmp_path / "heap.svg").getroot()
    assert SHOWN in [element.text for element in drawing.iter()]
    marks = [element.get("class") for element in drawing.find("{*}g")]
    for action in ("collect", "grow", "release"):
        assert marks.count(action) == sum(
            entry["action"] == action for entry in daemon.decisions(client.pid)) > 0
    assert {"threshold", "share", "held", "used"} < set(marks)
    assert daemon.ctl("plot", "nobody").returncode == 4
    used = drawing.find("{*}g/*[@class='used']").get("d")
    assert len(re.findall("[ML]", used)) - 1 == used.count("V") == marks.count("collect")
    assert "limit" in marks


@pytest.mark.plain
def test_the_plot_and_memory_find_the_limit_of_a_named_heap(daemon, toy, limit):
    cgroup = limit(64 * MIB)
    for client in (toy(cgroup, HEAP_NAME="twin"), toy(cgroup, HEAP_NAME="twin")):
        wait_for(lambda: client.do("joined"), "the client to join")
    client.do("live 10", "allocate 40")
    assert ">limit 64.0 MiB<" in daemon.output("plot", "twin")
    for word in ("twin", "@1", client.pid):
        assert json.loads(daemon.output("memory", "--json", word))["limit_bytes"] == 64 * MIB
    assert daemon.ctl("memory", "nobody").returncode == 4
    assert daemon.ctl("memory", "--pid", 1, "twin").returncode == 2
    daemon.heap(toy(HEAP_NAME="twin").pid)
    assert "matches 3 heaps" in daemon.ctl("memory", "twin").stderr


def test_collect_and_release_reach_one_idle_heap(daemon, client, toy):
    bystander = toy(HEAP_NAME="twin")
    client.do("live 1")
    assert when_done(daemon, "collect", SHOWN)["live_bytes"] == MIB
    assert ("collect", "operator") in [(entry["action"], entry["cause"])
                                       for entry in daemon.decisions(client.pid)]
    by_id = f"@{daemon.heap(client.pid)['id']}"
    wait_for(lambda: "now holds 1.0 MiB" in daemon.output("release", by_id), "the release")
    assert bystander.do("collect 0") == 0

    with wire.Heap(daemon.socket, b"twin"):
        result = daemon.ctl("collect", "twin")
    assert result.returncode == 2 and "matches 2 heaps" in result.stderr
    assert daemon.ctl("release", "nobody").returncode == 4


def test_release_answers_once_the_memory_is_back(daemon, client):
    result = when_done(daemon, "release", client.pid, lambda: client.do(
        "release-delay 0", "live 20", "allocate 40", "live 1", "release-delay 300"))
    assert result["heap_bytes"] == MIB and client.resident() < 10 * MIB
    # Now there is nothing to give back, and so no release to wait for.
    when_done(daemon, "release", client.pid)


def test_release_says_so_if_the_memory_has_not_come_back(daemon, toy):
    def answer():
        # A heap on a busy machine can miss the three seconds altogether. Another then gets its turn.
        client = toy()
        wait_for(lambda: client.do("joined"), "the client to join")
        client.do("live 20", "allocate 20", "live 1", "release-delay 600000")
        text = daemon.output("release", client.pid)
        return "has not acted yet" not in text and text

    assert "collected, but has not given its free memory back" in wait_for(answer, "a collection in time")


@pytest.mark.plain
def test_release_reports_what_a_libgc_program_then_holds(daemon, advised):
    client = advised(GCADVISOR_IDLE_THREAD="yes")
    client.do("churn 1")
    daemon.heap(client.pid)
    result = when_done(daemon, "release", client.pid, lambda: client.do("keep 400", "churn 16", "drop 0"))
    assert result["heap_bytes"] < 40 * MIB and client.resident() < 100 * MIB


def test_top_in_a_real_terminal(daemon, client, toy, cleanup):
    def tmux(*arguments):
        return subprocess.run([tool("tmux"), "-u", "-S", daemon.directory / "tmux", *arguments],
                              env=daemon.environment(), capture_output=True, text=True).stdout

    def screen_with(pattern):
        return wait_for(lambda: re.search(pattern, tmux("capture-pane", "-p"), re.S), pattern)

    cleanup.callback(tmux, "kill-server")
    tmux("new-session", "-d", "-x", "80", "-y", "12", f"echo before; '{CTL}' top -d 0.1; echo $?; cat")
    screen_with(rf"^gcadvisord .*LAST DECISION.*{client.pid} <b a=.* 20.0 MiB")
    later = toy(HEAP_NAME="later")
    larger = daemon.heap(client.pid)["heap_bytes"] // MIB + 20
    later.do(f"live {larger}", f"allocate {larger}")
    screen_with(rf"2 heaps.*{later.pid} later .*{client.pid} ")
    tmux("send-keys", "p")
    first, second = sorted([client.pid, later.pid])
    screen_with(rf"{first} .*{second} ")
    tmux("send-keys", "q")
    screen_with(r"^before\n0\n")


def test_collectors_lists_what_run_accepts(socket_only):
    lines = socket_only.output("collectors").splitlines()
    assert " ".join(line for line in lines if not line.startswith(" ")).split() == NAMES
    table = json.loads(socket_only.output("collectors", "--json"))
    families = {family["name"]: family for family in table["families"]}
    assert families["marksweep"]["can_replace_libgc"] and not families["beltway"]["can_replace_libgc"]
    assert sum(line.endswith(" lacks GCA_TRACED_TYPES") for line in lines) == 1
    assert [lack["feature"] for lack in families["marksweep"]["lacks"]] == ["GCA_TRACED_TYPES"]
    assert {preset["family"] for preset in table["presets"]} == set(families)
    assert {"default", "appel", "sticky"} < set(COLLECTORS)
    refusal = socket_only.ctl("run", "--collector=no-such", "true").stderr
    assert all(family["forms"] in refusal for family in families.values())
    assert "own; sticky or boundary, to" in socket_only.output("run", "--help")


def test_zsh_completes_the_collectors_from_the_table():
    script = """_arguments() { }; _call_program() { shift; "$@" }; _wanted() { print -l $names }
                load() { . "$1" }; load "$0"; _gcadvisorctl_collectors"""
    names = subprocess.check_output([tool("zsh"), "-fc", script,
                                     SOURCE / "packaging/completion/_gcadvisorctl"], text=True,
                                    env=clean_environment(PATH=f"{BUILD}:{os.environ['PATH']}"))
    assert names.split() == NAMES


def test_bash_completion(daemon, client):
    def complete(*words):
        script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _gcadvisorctl; '
                  'echo "${COMPREPLY[@]}"')
        return subprocess.check_output(
            ["bash", "-c", script, SOURCE / "packaging/completion/gcadvisorctl.bash", CTL, *words],
            env=daemon.environment(), text=True).split()

    assert complete("me") == ["metrics", "memory"]
    assert complete("log", "--f") == ["--follow"]
    assert complete("run", "--policy", "=", "pa") == ["paper"]
    assert complete("run", "--collector", "=") == NAMES
    assert complete("release", "") == [str(client.pid)]
    subprocess.run([tool("zsh"), "-n", SOURCE / "packaging/completion/_gcadvisorctl"], check=True)
