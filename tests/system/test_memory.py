"""gcadvisorctl memory, on fake trees of the hosts that other runtimes get wrong."""
import json
import subprocess
import tempfile

import pytest

from harness import GIB, MIB, wait_for

MEMINFO = "MemTotal: 8388608 kB\nMemFree: 1048576 kB\nMemAvailable: 4194304 kB\n"
SWAP = "SwapTotal: 2097152 kB\nSwapFree: 1048576 kB\n"
V2 = "30 1 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = "31 1 0:27 / /sys/fs/cgroup/memory rw shared:5 master:1 - cgroup cgroup rw,memory\n"
UNIFIED = "32 1 0:28 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
V1_UNLIMITED = 9223372036854771712


def v2(limit, usage=0, **stat):
    return {"memory.max": limit, "memory.high": "max", "memory.current": usage,
            "memory.stat": "\n".join(f"{key} {value}" for key, value in stat.items())}


def v1(limit, usage=0, **stat):
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": usage,
            "memory.stat": v2(0, **stat)["memory.stat"]}


def cache(mib, protected=0):
    """A cgroup that holds only page cache."""
    return v2("max", mib * MIB, inactive_file=mib * MIB) | {"memory.min": protected}


@pytest.fixture
def tree(tmp_path, socket_only):
    def look(membership="0::/\n", mounts=V2, groups=None, meminfo=MEMINFO, arguments=("--json",)):
        files = {"proc/self/cgroup": membership, "proc/self/mountinfo": mounts}
        if meminfo is not None:
            files["proc/meminfo"] = meminfo
        for directory, contents in (groups or {}).items():
            files |= {f"sys/fs/cgroup/{directory}/{name}": f"{value}\n"
                      for name, value in contents.items()}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return socket_only.ctl("memory", "--root", tmp_path, *arguments)
    return look


def figures(result):
    assert result.returncode == 0, result.stderr
    view = json.loads(result.stdout)
    return view["limit_bytes"] / MIB, view["available_bytes"] / MIB, view["limited_by"]["cgroup"]


HOST = (8192, 4096, None)
CASES = {
    "the limit sits on a parent": (
        "0::/a/b/c\n", V2, {"a": v2(512 * MIB, 100 * MIB), "a/b": v2("max"), "a/b/c": v2("max")},
        (512, 412, "/a")),
    "siblings fill the parent": (
        "0::/a/b\n", V2, {"a": v2(GIB, 1000 * MIB), "a/b": v2(256 * MIB, 10 * MIB)},
        (256, 24, "/a/b")),
    "max is no limit": ("0::/a\n", V2, {"a": v2("max", 7 * GIB)}, HOST),
    "memory.high is a limit": (
        "0::/a\n", V2, {"a": v2(GIB, 100 * MIB) | {"memory.high": 300 * MIB}}, (300, 200, "/a")),
    "a limit of zero": ("0::/a\n", V2, {"a": v2(0)}, (0, 0, "/a")),
    "a limit above the host's memory": ("0::/a\n", V2, {"a": v2(64 * GIB, GIB)}, HOST),
    "v1's huge unlimited": ("4:memory:/a\n", V1, {"memory/a": v1(V1_UNLIMITED, GIB)}, HOST),
    "v1's unlimited with 64 KiB pages": (
        "4:memory:/a\n", V1, {"memory/a": v1(9223372036854710272, GIB)}, HOST),
    "page cache fills the cgroup": (
        "0::/a\n", V2, {"a": v2(512 * MIB, 512 * MIB, inactive_file=300 * MIB,
                                active_file=100 * MIB, file_mapped=20 * MIB)}, (512, 380, "/a")),
    "lazily freed pages may be in use again": (
        "0::/a\n", V2, {"a": v2(512 * MIB, 500 * MIB, file=20 * MIB, inactive_file=320 * MIB)},
        (512, 32, "/a")),
    "tmpfs fills the cgroup": (
        "0::/a\n", V2, {"a": v2(512 * MIB, 500 * MIB, file=490 * MIB, shmem=490 * MIB,
                                inactive_anon=490 * MIB)}, (512, 12, "/a")),
    "dentries and inodes fill the cgroup": (
        "0::/a\n", V2, {"a": v2(512 * MIB, 500 * MIB, slab=450 * MIB, slab_reclaimable=400 * MIB,
                                slab_unreclaimable=50 * MIB)}, (512, 412, "/a")),
    "mapped shared memory beside page cache": (
        "0::/a\n", V2, {"a": v2(256 * MIB, 210 * MIB, active_file=110 * MIB, shmem=100 * MIB,
                                file_mapped=110 * MIB)}, (256, 146, "/a")),
    "v1 mapped shared memory in a child": (
        "4:memory:/a/b\n", V1, {"memory/a": v1(
            256 * MIB, 210 * MIB, shmem=0, total_inactive_file=0, total_active_file=110 * MIB,
            total_shmem=100 * MIB, total_mapped_file=110 * MIB)}, (256, 146, "/a")),
    "siblings protect their cache": (
        "0::/a/own\n", V2, {"a": v2(512 * MIB, 500 * MIB, inactive_file=500 * MIB),
                            "a/part": cache(300, 100 * MIB), "a/all": cache(50, "max"),
                            "a/none": cache(150)}, (512, 362, "/a")),
    "a sibling's protection is used up by anonymous memory": (
        "0::/a/own\n", V2, {
            "a": v2(512 * MIB, 500 * MIB, inactive_file=200 * MIB),
            "a/b": v2("max", 500 * MIB, inactive_file=200 * MIB) | {"memory.min": 300 * MIB}},
        (512, 212, "/a")),
    "protection of its own cgroups holds nothing back": (
        "0::/a/b/c\n", V2, {"a": cache(400, 400 * MIB) | {"memory.max": 512 * MIB},
                            "a/b": cache(400, 400 * MIB)}, (512, 512, "/a")),
    "another slice protects its cache from the host": (
        "0::/a\n", V2, {"a": cache(512, GIB), "ab": cache(2048, GIB)}, (8192, 3072, None)),
    "v1 page cache in a child": (
        "4:memory:/a/b\n", V1, {"memory/a": v1(512 * MIB, 512 * MIB, inactive_file=0,
                                               total_inactive_file=400 * MIB)}, (512, 400, "/a")),
    "more page cache than usage": (
        "0::/a\n", V2, {"a": v2(512 * MIB, MIB, inactive_file=2 * MIB)}, (512, 512, "/a")),
    "a v1 limit beside an empty v2 mount": (
        "0::/\n5:cpu,memory:/a\n1:name=memory_x:/b\n",
        UNIFIED + V1.replace("rw,memory", "rw,cpu,memory"),
        {"memory/a": v1(256 * MIB, 56 * MIB), "unified": {"cgroup.procs": 1}}, (256, 200, "/a")),
    "memory on v2 beside other v1 controllers": (
        "3:cpu:/x\n0::/a\n", V1.replace("memory", "cpu") + UNIFIED,
        {"unified/a": v2(256 * MIB)}, (256, 256, "/a")),
    "a cgroup namespace": ("0::/\n", V2, {".": v2(256 * MIB, 6 * MIB)}, (256, 250, "/")),
    "a bind-mounted subtree": (
        "4:memory:/docker/ab/job\n", V1.replace(" / ", " /docker/ab "),
        {"memory": v1(512 * MIB), "memory/job": v1(128 * MIB, 28 * MIB)}, (128, 100, "/job")),
    "a subtree of another cgroup with a like name": (
        "0::/docker/abc\n", V2.replace(" / ", " /docker/ab "), {".": v2(MIB), "c": v2(MIB)}, HOST),
    "v1 tells of a hidden ancestor": (
        "4:memory:/pod/c\n", V1.replace(" / ", " /pod/c "),
        {"memory": v1(V1_UNLIMITED, 28 * MIB, hierarchical_memory_limit=128 * MIB)},
        (128, 100, "/")),
    "the mount that shows most ancestors": (
        "0::/a/b\n", "9 1 0:26 /a/b /sys/fs/cgroup/bound rw - cgroup2 none rw\n" + V2,
        {"bound": v2("max"), "a": v2(64 * MIB)}, (64, 64, "/a")),
    "a subtree mounted over the whole": (
        "0::/a/b\n", V2 + V2.replace(" / ", " /a "), {"b": v2(64 * MIB)}, (64, 64, "/b")),
    "a cgroup outside the namespace": ("0::/../x\n", V2, {".": v2(MIB), "../x": v2(MIB)}, HOST),
    "colons in the path": (
        "0::/pod.slice:cri:ab\n", V2, {"pod.slice:cri:ab": v2(64 * MIB)},
        (64, 64, "/pod.slice:cri:ab")),
    "escaped spaces in the mount": (
        "0::/my job/a\\x2db\n", "1 1 0:1 /my\\040job /sys/fs/cgroup/x\\040y rw - cgroup2 none rw\n",
        {"x y/a\\x2db": v2(64 * MIB)}, (64, 64, "/a\\x2db")),
    "a very long mount before it": (
        "0::/a\n", f"1 1 0:1 / / rw - overlay overlay lowerdir={'x:' * 9000}\n" + V2,
        {"a": v2(64 * MIB)}, (64, 64, "/a")),
    "usage above the limit": ("0::/a\n", V2, {"a": v2(64 * MIB, 70 * MIB)}, (64, 0, "/a")),
    "no cgroup mounted": ("0::/a\n", "", {}, HOST),
}


@pytest.mark.parametrize("case", CASES)
def test_cgroups(tree, case):
    *layout, expected = CASES[case]
    assert figures(tree(*layout)) == expected


@pytest.mark.parametrize("meminfo, available", [
    ("MemFree: 1024 kB\nActive(file): 2048 kB\nInactive(file): 4096 kB\nCached: 9 kB\n", 7),
    ("MemFree: 1024 kB\nBuffers: 1024 kB\nCached: 8192 kB\nShmem: 4096 kB\n", 6),
    ("MemFree: 2048 kB\nMemAvailable: 99999999 kB\n", 2),
    ("MemFree: 2048 kB\nMemAvailable: 18446744073709551000 kB\n", 2),
    ("MemFree: 2048 kB\nMemAvailable: -5 kB\n", 2),
    ("MemFree: 99999999 kB\n", 1024),
    ("MemAvailable: 99999999 kB\n", 1024),
    ("MemFree: 2048 kB\nMemAvailable: 0 kB", 0),
])
def test_impossible_or_missing_meminfo_fields(tree, meminfo, available):
    assert figures(tree(meminfo="MemTotal: 1048576 kB\n" + meminfo)) == (1024, available, None)


@pytest.mark.parametrize("meminfo", [None, "", "MemFree: 1 kB\n", "MemTotal: 0 kB\nMemFree: 0 kB\n",
                                     "MemTotal: 4096 kB\n"])
def test_useless_meminfo_is_named_and_a_cgroup_limit_still_counts(tree, meminfo):
    alone = tree(meminfo=meminfo)
    assert alone.returncode == 1 and "proc/meminfo" in alone.stderr and not alone.stdout
    limited = tree("0::/a\n", V2, {"a": v2(64 * MIB)}, meminfo)
    assert figures(limited) == (64, 64, "/a") and "proc/meminfo" in limited.stderr


def test_a_malformed_limit_is_named_and_passed_over(tree):
    result = tree("0::/a/b\n", V2, {"a": v2(64 * MIB), "a/b": v2("12abc")})
    assert figures(result) == (64, 64, "/a")
    assert "a/b/memory.max" in result.stderr


@pytest.mark.parametrize("membership, mounts, groups, swap", [
    ("0::/a\n", V2, {"a": v2(GIB)}, 1024),
    ("0::/a/b\n", V2, {"a": v2("max") | {"memory.swap.max": 0}, "a/b": v2(GIB)}, 0),
    ("0::/a\n", V2, {"a": v2(GIB) | {"memory.swap.max": 9 * MIB, "memory.swap.current": MIB}}, 8),
    ("0::/a\n", V2, {"a": v2(GIB) | {"memory.swap.high": 9 * MIB, "memory.swap.max": 99 * MIB,
                                     "memory.swap.current": MIB}}, 8),
    ("4:memory:/a\n", V1, {"memory/a": v1(GIB, 5 * MIB) | {
        "memory.memsw.limit_in_bytes": GIB + 9 * MIB, "memory.memsw.usage_in_bytes": 6 * MIB}}, 8),
])
def test_swap_is_the_least_that_any_level_allows(tree, membership, mounts, groups, swap):
    result = tree(membership, mounts, groups, MEMINFO + SWAP)
    assert json.loads(result.stdout)["swap_bytes"] == swap * MIB


@pytest.mark.parametrize("swappiness, limit, swap", [(0, GIB, 0), (1, GIB, 1024), (0, "max", 1024)])
def test_without_swappiness_a_v2_limit_never_swaps(tree, tmp_path, swappiness, limit, swap):
    (tmp_path / "proc/sys/vm").mkdir(parents=True)
    (tmp_path / "proc/sys/vm/swappiness").write_text(f"{swappiness}\n")
    result = tree("0::/a\n", V2, {"a": v2(limit)}, MEMINFO + SWAP)
    assert json.loads(result.stdout)["swap_bytes"] == swap * MIB


def test_the_table_says_which_limit_binds(tree):
    pressure = {"memory.pressure": "some avg10=1.50 avg60=0.00 avg300=0.00 total=9"}
    text = tree("0::/a/b\n", V2, {"a": v2(GIB, 1000 * MIB), "a/b": v2(256 * MIB) | pressure},
                arguments=()).stdout
    assert "256.0 MiB, set by memory.max of /a/b\n" in text
    assert "24.0 MiB, under the limit of /a\n" in text
    assert "1.50%" in text


@pytest.mark.guest
def test_a_real_limit_over_another_process(socket_only, limit, toy):
    client = toy(limit(None, limit(200 * MIB)))
    client.do("live 99", "allocate 50")
    limit_mib, available_mib, _ = figures(socket_only.ctl("memory", "--pid", client.pid, "--json"))
    assert limit_mib == 200 and 100 < available_mib < 150


@pytest.mark.guest
def test_real_cache_that_a_sibling_protects(socket_only, limit, toy):
    def available_mib():
        return figures(socket_only.ctl("memory", "--pid", client.pid, "--json"))[1]

    parent = limit(200 * MIB)
    if not parent.v2:
        pytest.skip("only cgroup v2 has memory.min")
    client, sibling = toy(limit(None, parent)), limit(None, parent)
    with tempfile.NamedTemporaryFile(dir="/var/tmp") as file:
        subprocess.run(["dd", "if=/dev/zero", f"of={file.name}", "bs=1M", "count=80", "conv=fsync"],
                       check=True, capture_output=True, preexec_fn=sibling.enter)
        # The kernel's statistics can lag by two seconds.
        before = wait_for(lambda: (mib := available_mib()) > 190 and mib, "the cache to count as available")
        (sibling.path / "memory.min").write_text(str(50 * MIB))
        assert before - available_mib() == pytest.approx(50, abs=2)
