"""What is special to Node: its options, children, workers and Buffers. test_runtimes.py has the rest."""
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, CTL, MIB, SLOWDOWN, wait_for
from harness.exporter import unadvised
from harness.runtimes import node as nodes

pytestmark = [pytest.mark.plain, pytest.mark.lengthy]

ADVISED = "require('fs').readdirSync('/proc/self/task').some((task) => " \
          "require('fs').readFileSync(`/proc/self/task/${task}/comm`, 'utf8') === 'gcadvisor\\n')"
# Answers 1, and then waits until its input ends.
WAIT = "console.log(1); process.stdin.resume();"


@pytest.fixture(params=[pytest.param(variant, marks=[pytest.mark.heavy] if index else [])
                        for index, variant in enumerate(nodes.VARIANTS)])
def node(request):
    return nodes.node(request.param)


@pytest.fixture
def run(socket_only, tmp_path):
    """Gives a command's status, output and errors."""
    def run(*command, advised=True, cgroup=None, **variables):
        result = subprocess.run(
            [*([CTL, "run", "--"] if advised else []), *command], env=socket_only.environment(**variables),
            cwd=tmp_path, input="", capture_output=True, text=True, timeout=120 * SLOWDOWN,
            preexec_fn=cgroup.enter if cgroup else None)
        return result.returncode, result.stdout, result.stderr
    return run


def heaps_of(daemon, process):
    return [heap for heap in daemon.status()["heaps"] if heap["pid"] == process.pid]


@pytest.mark.parametrize("variables", [{}, {"NODE_OPTIONS": '--title="two words"  --no-warnings'}])
def test_a_program_sees_its_options_and_its_heap_as_without_advice(node, run, limit, tmp_path, variables):
    (tmp_path / "main.mjs").write_text("""
        import { getHeapStatistics, cachedDataVersionTag } from 'node:v8';
        import { createRequire } from 'node:module';
        const require = createRequire(import.meta.url);
        console.log(process.env.NODE_OPTIONS, process.execArgv, process.argv.slice(2), require.cache,
                    getHeapStatistics().heap_size_limit, cachedDataVersionTag());
        console.error(%s);""" % ADVISED)
    command, cgroup = [*node, "main.mjs", "--watch", "--max-old-space-size=9"], limit(700 * MIB)
    stock = run(*command, advised=False, cgroup=cgroup, **variables)
    assert (stock[0], stock[2]) == (0, "false\n")
    assert run(*command, cgroup=cgroup, **variables) == (0, stock[1], "true\n")


@pytest.mark.parametrize("options, variables, name", [
    (["--max-old-space-size=123"], {}, "--max-old-space-size"),
    ([], {"NODE_OPTIONS": "--no-warnings --max_semi_space_size=2"}, "--max-semi-space-size")])
def test_a_size_set_by_hand_wins_and_status_says_so(node, daemon, spawn, options, variables, name):
    command = [*node, *options, "-e", "console.log('%d', v8.getHeapStatistics().heap_size_limit);"
               "process.stdin.resume()"]
    size_limit = spawn(command, **variables).answer()
    process = spawn([CTL, "run", "--", *command], **variables)
    assert process.answer() == size_limit
    assert daemon.heap(process.pid)["collector_reason"] == f"its size is set by hand, with {name}"
    assert unadvised(daemon, "sized_by_hand") == 1


def test_children_are_heaps_of_their_own_and_one_without_our_library_runs_as_stock(node, run, tmp_path):
    (tmp_path / "family.js").write_text("""
        const { fork, execFileSync } = require('child_process');
        console.log(process.argv[2], %s, process.env.NODE_OPTIONS, process.execArgv);
        if (process.argv[2] === 'parent') {
          execFileSync(process.execPath, [__filename, 'bare'],
                       { env: { ...process.env, LD_PRELOAD: '' }, stdio: 'inherit' });
          fork(__filename, ['forked']);
        }""" % ADVISED)
    assert run(*node, "family.js", "parent") == (
        0, "parent true undefined []\nbare false undefined []\nforked true undefined []\n", "")


def test_each_worker_is_a_heap_until_it_ends(node, daemon, spawn):
    process = spawn([CTL, "run", "--", *node, "-e", """
        const { Worker } = require('worker_threads');
        const code = `require('worker_threads').parentPort.postMessage([process.execArgv, process.env]);
                      setInterval(() => {}, 1000);`;
        const workers = [{}, { env: { A: 'b' } }, { execArgv: ['--no-warnings'] },
                         { resourceLimits: { maxOldGenerationSizeMb: 50 } }]
          .map((options) => new Worker(code, { eval: true, ...options }));
        Promise.all(workers.map((worker) => events.once(worker, 'message'))).then((seen) =>
          console.log(String(JSON.stringify(seen).search(/gcadvisor-nod[e]/))));
        process.stdin.on('data', () => workers.forEach((worker) => worker.terminate()));"""])
    assert process.answer() == -1, "a worker can see our script among its options"
    wait_for(lambda: len(heaps_of(daemon, process)) == 5, "five heaps")
    heaps = heaps_of(daemon, process)
    assert sorted(heap["name"] for heap in heaps) == ["node"] + 4 * ["node worker"]
    assert [heap["collector_reason"] for heap in heaps if heap["collector_reason"]] == [
        "its size is set by hand, with resourceLimits"]
    process.send("end")
    wait_for(lambda: len(heaps_of(daemon, process)) == 1, "the workers' heaps to leave")
    assert process.finish() == 0


def test_a_worker_that_fills_its_resource_limit_fails_as_it_would_without_advice(node, run):
    assert run(*node, "-e", """
        new worker_threads.Worker('for (const all = []; ;) all.push({ n: [all.length] })',
                                  { eval: true, resourceLimits: { maxOldGenerationSizeMb: 16,
                                                                  maxYoungGenerationSizeMb: 3 } })
          .on('error', (error) => console.log(error.code))""") == (0, "ERR_WORKER_OUT_OF_MEMORY\n", "")


def test_the_script_works_by_hand_from_a_path_with_blanks_and_so_does_the_library(node, run, tmp_path):
    folder = tmp_path / 'two "odd" words'
    folder.mkdir()
    for name in ("gcadvisor-node.cjs", "gcadvisor-node.node", "libgcadvisor-bdw.so.1"):
        shutil.copy(BUILD / name, folder)
    # LD_PRELOAD itself cannot hold a blank.
    (tmp_path / "link.so").symlink_to(folder / "libgcadvisor-bdw.so.1")
    program = ["-e", f"setImmediate(() => console.log({ADVISED}))"]
    preloaded = {"advised": False, "LD_PRELOAD": tmp_path / "link.so"}
    script = folder / "gcadvisor-node.cjs"
    assert run(*node, "--require", script, *program, advised=False) == (0, "true\n", "")
    assert run(*node, *program, **preloaded) == (0, "true\n", "")
    (folder / "gcadvisor-node.node").unlink()
    assert run(*node, *program, **preloaded) == (0, "false\n", "")


PACKAGES = {
    "sound": (True, b'\xef\xbb\xbf{"name": "\xc3\xa9\\u00e9\\"", "a": [-1.5e+3, null, {"name": []}]}\r\n'),
    "conflict": (False, b'{\n<<<<<<< HEAD\n"name": "a"\n}'),
    "empty": (False, b""),
    "comma": (False, b'{"name": "a",}'),
    "two": (False, b'{"name": "a"} {}'),
    "escape": (False, b'{"main": "lib\\main"}'),
    "latin-1": (False, b'{"author": "Ren\xe9"}'),
    "null-name": (False, b'{"name": null}'),
    "empty-name": (False, b'{"name": "", "exports": {}}'),
}


def test_a_malformed_package_above_the_working_directory_stops_no_program(node, run, tmp_path):
    """Node reads it for any --require, though not for a program that lies elsewhere."""
    (tmp_path / "tool.js").write_text(f"console.log({ADVISED})")
    (tmp_path / "project/folder").mkdir(parents=True)
    for name, (sound, text) in PACKAGES.items():
        (tmp_path / "project/package.json").write_bytes(text)
        assert run("env", "-C", "project/folder", *node, tmp_path / "tool.js") == (
            0, "true\n" if sound else "false\n", ""), name


@pytest.mark.parametrize("change", ["fs.unlinkSync('gcadvisor-node.cjs')", "process.chdir('project')"],
                         ids=["removed", "malformed-package"])
def test_workers_start_when_the_script_can_no_longer_be_loaded(node, run, tmp_path, change):
    for name in ("gcadvisor-node.cjs", "gcadvisor-node.node", "libgcadvisor-bdw.so.1"):
        shutil.copy(BUILD / name, tmp_path)
    (tmp_path / "project").mkdir()
    (tmp_path / "project/package.json").write_text('{"name": ')
    (tmp_path / "worker.js").write_text("console.log('started')")
    assert run(*node, "-e", f"""
        const file = path.resolve('worker.js');
        console.log({ADVISED});
        {change};
        for (const options of [undefined, {{ env: {{}} }}, {{ execArgv: [] }}])
          new worker_threads.Worker(file, options);""",
               advised=False, LD_PRELOAD=tmp_path / "libgcadvisor-bdw.so.1") == (
        0, "true\n" + 3 * "started\n", "")


def test_a_hook_on_require_sees_only_the_programs_own_calls(node, run, tmp_path):
    (tmp_path / "main.js").write_text("""
        const Module = require('module'), load = Module._load;
        Module._load = (name, ...rest) => (console.log(name), load(name, ...rest));
        require('v8');""")
    assert run(*node, "main.js") == (0, "v8\n", "")


def test_a_flag_that_the_program_sets_stays_set(node, run):
    """The tag is a hash of V8's flags."""
    assert run(*node, "--expose-gc", "-e", """
        v8.setFlagsFromString('--heap-growing-percent=10');
        const tag = v8.cachedDataVersionTag();
        gc();
        console.log(v8.cachedDataVersionTag() === tag);""") == (0, "true\n", "")


@pytest.mark.heavy
def test_a_blocked_thread_leaves_no_flag_set_for_the_other_heaps(node, run, limit, tmp_path):
    """The main thread blocks while it asks V8 to mark. The worker frees it when the flags are as before."""
    os.mkfifo(tmp_path / "pipe")
    result = run(*node, "-e", """
        const { cachedDataVersionTag: flags } = v8, { readFileSync } = fs, before = flags(), held = [];
        const blocking = new Int32Array(new SharedArrayBuffer(4));
        new worker_threads.Worker(`
          const { workerData: blocking, parentPort } = require('worker_threads'), v8 = require('v8');
          parentPort.postMessage('ready');
          for (let round = 0; ; round++) {
            Atomics.wait(blocking, 0, round);
            do Atomics.wait(blocking, 0, round + 1, 50); while (v8.cachedDataVersionTag() !== ${before});
            require('fs').writeFileSync('pipe', '');
          }`, { eval: true, workerData: blocking }).on('message', () => {
          // A vote that follows a collection ends at the next call of a function.
          const voting = () => flags() !== before;
          for (let round = 0; round < 6; round++) {
            for (let i = 0; !(voting() && voting()); i++) {
              held[i % 300000] = { i, list: [i] };
              if (i === 2e7) process.exit(round ? 0 : 77);
            }
            Atomics.add(blocking, 0, 1);
            Atomics.notify(blocking, 0);
            readFileSync('pipe', 'utf8');
          }
          process.exit();
        });""", cgroup=limit(200 * MIB))
    if result == (77, "", ""):
        pytest.skip("V8 always started marking before the adapter asked it to")
    assert result == (0, "", "")


@pytest.mark.parametrize("arguments", [
    ["-v"], ["--no-addons", "-p", "process.env.NODE_OPTIONS"], ["-e", "process.exit(3)"],
    ["--env-file=settings", "-p", "[process.title, process.env.NODE_OPTIONS]"],
    ["--experimental-permission", "--no-warnings", "-p", "1"], ["--permission", "-p", "1"],
    ["--check", "/dev/null"], ["-i"]], ids=lambda arguments: arguments[0])
def test_other_ways_to_start_node_are_unchanged(node, run, tmp_path, arguments):
    (tmp_path / "settings").write_text("NODE_OPTIONS=--title=mine\n")
    assert run(*node, *arguments) == run(*node, *arguments, advised=False)


def test_an_unknown_version_runs_as_stock_after_one_line(run, tmp_path):
    """V8's version is a string in the program, so a copy of the program can claim another."""
    [program] = nodes.node("installed")
    libraries = json.loads(run(program, "-p", "JSON.stringify(process.report.getReport().sharedObjects)",
                               advised=False)[1])
    home = Path(next((path for path in libraries if "libnode" in path), program))
    version = run(program, "-p", "process.versions.v8", advised=False)[1].strip().encode()
    copy = tmp_path / home.name
    # The header of V8's snapshot has the version too, padded with zeros, and must keep it.
    unpadded = re.compile(re.escape(version) + rb"(?!\0{32})")
    copy.write_bytes(unpadded.sub(b"99" + version[2:], home.read_bytes(), count=1))
    copy.chmod(0o755)
    status, output, errors = run(copy if home == Path(program) else program,  "-p",
                                 f"[{ADVISED}, process.env.NODE_OPTIONS]", LD_LIBRARY_PATH=tmp_path)
    os.unlink(copy)
    assert (status, output) == (0, "[ false, undefined ]\n")
    assert len(errors.splitlines()) == 1 and "V8 99." in errors


def test_buffers_count_as_heap_only_as_far_as_they_are_resident(node, daemon, spawn):
    process = spawn([CTL, "run", "--", *node, "-e",
                     "globalThis.held = [Buffer.alloc(60 << 20, 1), Buffer.alloc(600 << 20)];" + WAIT])
    process.answer()
    wait_for(lambda: daemon.heap(process.pid)["heap_bytes"] > 60 * MIB, "the Buffers to be counted")
    assert daemon.heap(process.pid)["heap_bytes"] < 120 * MIB


def test_an_order_reaches_a_program_that_never_returns_to_its_event_loop(node, daemon, spawn):
    process = spawn([CTL, "run", "--", *node, "-e", """
        let garbage = Array.from({ length: 40 }, () => new Array(1 << 17).fill(1));
        garbage = null;
        fs.writeSync(1, '1\\n');
        for (const cell = new Int32Array(new SharedArrayBuffer(4)); ;) Atomics.wait(cell, 0, 0, 5);"""])
    process.answer()
    daemon.heap(process.pid)
    daemon.output("release", "--no-block", process.pid)
    wait_for(lambda: process.resident() < 35 * MIB, "the release")


@pytest.mark.heavy
def test_old_buffers_are_collected_before_they_fill_the_limit(node, run, limit):
    assert run(*node, "-e", """
        const ring = [];
        for (let i = 0; i < 1500; i++) ring[i % 130] = Buffer.alloc(1 << 20, 1);
        console.log(ring.length);""", cgroup=limit(200 * MIB)) == (0, "130\n", "")


@pytest.mark.heavy
def test_sites_of_long_lived_objects_are_still_pretenured(node, run):
    """Without pretenuring, all 400 MiB would pass through the young generation and survive there."""
    # Only unoptimized code counts a site's objects. From Node 22, Maglev can compile the loop again before V8
    # has counted enough of them, with or without advice.
    has_maglev = int(run(*node, "-p", "parseInt(process.versions.node)", advised=False)[1]) >= 22
    tiers = ["--max-opt=1"] if has_maglev else []
    status, output, _ = run(*node, *tiers, "--trace-pretenuring-statistics", "-e", """
        const all = [];
        for (let i = 0; i < 3e6; i++) all.push({ id: i, place: { x: i, y: i }, list: [i, 2] });""")
    assert status == 0 and "=> tenure" in output


@pytest.mark.heavy
def test_a_release_finds_data_that_died_while_it_was_being_marked(node, daemon, spawn):
    """With these flags V8 is always marking, and an idle program never finishes doing so."""
    flags = ["--stress-incremental-marking", "--no-incremental-marking-task"]
    process = spawn([CTL, "run", "--", *node, *flags, nodes.driver("installed")[-1]])
    process.do("keep 60", "churn 100", "keep 5")
    wait_for(lambda: daemon.heap(process.pid)["live_bytes"] > 30 * MIB, "the data to be reported")
    daemon.output("release", "--no-block", process.pid)
    wait_for(lambda: daemon.heap(process.pid)["live_bytes"] < 30 * MIB, "the dropped data to be found")


@pytest.mark.heavy
def test_the_old_space_outgrows_its_first_maximum_when_the_limit_is_raised(node, daemon, spawn, limit):
    cgroup = limit(200 * MIB)
    process = spawn([CTL, "run", "--", *node, nodes.driver("installed")[-1]], cgroup)
    process.do("keep 20")
    cgroup.set_limit(600 * MIB)
    wait_for(lambda: daemon.heap(process.pid)["share_bytes"] > 400 * MIB, "a higher share")
    process.do("keep 330", "churn 100")
