"""Java, Node and Go: how they share a limit, follow a changed one, and give memory back."""
import contextlib
import random
import statistics
import time
from typing import Callable, Optional

from harness import CTL, MIB, SOURCE, program, wait_for
from harness.cgroup import Cgroup
from harness.daemon import Daemon
from harness.driver import Driver
from harness.runtimes import go, jvm, node
from measure import Bench, Table, interval, progress, verdict

TARGET_ROUNDS = 20
LOW_MIB, PEAK_MIB, CHURN_MIB = 10, 160, 200
BELOW_FIXED_SPLIT = 0.75
FOLLOW_SECONDS, RELEASE_SECONDS, RELEASED_PART = 1, 5, 0.9


def drivers() -> dict[str, list[str]]:
    return {"Java": jvm.driver(jvm.VARIANTS[0]), "Node": node.driver(node.VARIANTS[0]),
            "Go": go.driver(go.VARIANTS[0]),
            "Guile": ["guile", "--no-auto-compile", str(SOURCE / "tests/programs/runtimes/driver.scm")]}


def advised(command: list[str], daemon: Daemon, cgroup: Optional[Cgroup] = None, **variables: str) -> Driver:
    return Driver([CTL, "run", "--", *command], daemon.environment(**variables), cgroup)


def live_at_peak(command: list[str], daemon: Daemon) -> int:
    with advised(command, daemon) as process:
        process.do(f"keep {PEAK_MIB}", "churn 10")
        daemon.output("release", process.pid)
        return int(daemon.heap(process.pid)["live_bytes"])


def take_turns(limit: int, daemon: Daemon, seed: int) -> Optional[float]:
    """Each has its peak in turn, as soon as the last one has dropped its data. None if one died."""
    with Cgroup(limit) as cgroup, contextlib.ExitStack() as stack:
        start = time.monotonic()
        tenants = [stack.enter_context(advised(command, daemon, cgroup)) for command in drivers().values()]
        random.Random(seed).shuffle(tenants)
        try:
            for tenant in tenants:
                tenant.do(f"keep {LOW_MIB}")
            for tenant in tenants:
                tenant.do(f"keep {PEAK_MIB}", f"churn {CHURN_MIB}", f"keep {LOW_MIB}")
            for tenant in tenants:
                tenant.do("churn 10")
        except (AssertionError, BrokenPipeError):
            return None
        kills = cgroup.kills()
    return None if kills else time.monotonic() - start


def sharing(bench: Bench) -> Table:
    """No fixed split can work in less than the sum of the live data at the peaks."""
    least_split = sum(live_at_peak(command, bench.daemon) for command in drivers().values())
    limit = int(least_split * BELOW_FIXED_SPLIT)
    table = Table(f"Java, Node, Go and Guile under {limit // MIB} MiB; a fixed split needs more than "
                  f"{least_split // MIB} MiB", [])
    with Daemon() as absent:
        for case, daemon in ("daemon", bench.daemon), ("no daemon", absent):
            whole, count = [], bench.rounds if daemon is absent else TARGET_ROUNDS
            for number in range(count):
                seconds = take_turns(limit, daemon, number)
                progress(f"runtimes sharing, {case}: {seconds}")
                whole += [seconds] if seconds else []
            table.rows.append({"case": case, "rounds": count, "without a kill": len(whole),
                               "seconds": statistics.fmean(whole or [float("nan")]), "±90%": interval(whole)})
    clean = table.rows[0]["without a kill"]
    table.verdicts = [verdict(clean == TARGET_ROUNDS,
                              f"{clean} of {TARGET_ROUNDS} rounds without a kill (target all)")]
    return table


def seconds_until(condition: Callable[[], bool], what: str) -> float:
    start = time.monotonic()
    try:
        wait_for(condition, what, 10)
    except AssertionError:
        return float("inf")
    return time.monotonic() - start


def follow(command: list[str], daemon: Daemon) -> tuple[float, float]:
    """The seconds until the target of a busy program has followed its limit down, and up again."""
    high, low = 800 * MIB, 300 * MIB
    with Cgroup(high) as cgroup, advised(command, daemon, cgroup, GCADVISOR_SURPLUS="100%") as process:
        def size(key: str) -> int:
            return int(daemon.heap(process.pid)[key])

        process.do(f"keep {PEAK_MIB}", "churn 500")
        daemon.output("release", process.pid)
        # cgroup v1 refuses a limit below the usage.
        wait_for(lambda: cgroup.usage() < low, "the release")
        cgroup.set_limit(low)
        process.send("churn 1000000")
        down = seconds_until(lambda: max(size("share_bytes"), size("target_bytes")) < low, "a lower target")
        time.sleep(1)
        before = size("target_bytes")
        cgroup.set_limit(high)
        return down, seconds_until(lambda: size("share_bytes") > low and size("target_bytes") > before,
                                   "a higher target")


def give_back(command: list[str], daemon: Daemon) -> float:
    """The seconds from a neighbour's demand until data that died in an idle heap is given back."""
    limit = 600 * MIB
    with Cgroup(limit) as cgroup, advised(command, daemon, cgroup) as process, \
            Driver([program("neighbour")], daemon.environment(), cgroup) as neighbour:
        process.do(f"keep {LOW_MIB}", "churn 10")
        daemon.output("release", process.pid)
        without_garbage = process.resident()
        process.do("keep 300")
        daemon.output("release", process.pid)
        process.do(f"keep {LOW_MIB}")
        time.sleep(1)
        goal = process.resident() - (process.resident() - without_garbage) * RELEASED_PART
        neighbour.send(f"grow {(limit - cgroup.usage() - limit // 16) // MIB}")
        return seconds_until(lambda: process.resident() <= goal, "the release")


def reaction(bench: Bench) -> Table:
    table = Table("The longest time, in seconds, to follow a limit and to give garbage back", [])
    for name, command in list(drivers().items())[:3]:
        downs, ups = zip(*(follow(command, bench.daemon) for _ in range(bench.rounds)))
        table.rows.append({"runtime": name, "lowered": max(downs), "raised": max(ups),
                           "wanted": max(give_back(command, bench.daemon) for _ in range(bench.rounds))})
    followed = max(row[key] for row in table.rows for key in ("lowered", "raised"))
    released = max(row["wanted"] for row in table.rows)
    table.verdicts = [
        verdict(followed <= FOLLOW_SECONDS,
                f"a limit is followed in {followed:.2f} s (target {FOLLOW_SECONDS})"),
        verdict(released <= RELEASE_SECONDS,
                f"garbage is given back in {released:.2f} s (target {RELEASE_SECONDS})")]
    return table
