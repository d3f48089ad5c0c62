"""tests/run [STAGE...]: runs the stages side by side. docs/internals/development.md describes them."""
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Callable

from harness import SOURCE, Unavailable, guest as guest_machine, seed
from harness.runtimes import go
from runner import lint as linters, results
from runner.arm64 import arm64
from runner.commands import LOW_PRIORITY, background, build, capture, check
from runner.suites import run_pytest, run_system_tests, run_unit_tests

THREADED_UNIT_TESTS = ["test_api", "test_page", "test_heap_threads", "test_thread_end", "test_walk",
                       "test_workers", "test_shadow_threads", "test_marksweep", "test_heap_debugging"]
SLOW_STAGE_ROUNDS = 10

# With its default bound, clang's static analyzer would take longer than all the tests.
ANALYZER_NODES, DEFAULT_ANALYZER_NODES = 10_000, 225_000


def lint() -> None:
    linters.style()
    linters.mypy()
    linters.go_vet()
    linters.helm_lint()
    linters.clang_tidy(ANALYZER_NODES)


def unit() -> None:
    if build("build"):
        run_unit_tests("build")
        # Go's cache of results would not notice a change in the C library.
        check("go test", ["env", "-C", go.MODULE, "go", "test", "-count=1", "-vet=off", "./..."], False,
              **go.OFFLINE, GCADVISOR_TEST_BUILD=str(SOURCE / "build"))


def system() -> None:
    if build("build"):
        run_system_tests("build", "not heavy")


def run_sanitized_system_tests(selection: str) -> None:
    runtime = capture(["gcc", "-print-file-name=libasan.so"]).stdout.strip()
    run_system_tests("build-asan", f"not plain and {selection}", GCADVISOR_TEST_SANITIZER_RUNTIME=runtime)


def asan() -> None:
    if build("build-asan"):
        run_unit_tests("build-asan")
        run_sanitized_system_tests("not slow_when_sanitized")


def tsan() -> None:
    # ThreadSanitizer cannot cope with the address randomisation of recent kernels.
    if capture(["setarch", "-R", "true"]).returncode:
        results.skip("ThreadSanitizer", "address randomisation cannot be turned off here")
    elif build("build-tsan", *(f"tests/unit/{name}" for name in THREADED_UNIT_TESTS)):
        run_unit_tests("build-tsan", THREADED_UNIT_TESTS, ["setarch", "-R"])


def sanitizers() -> None:
    side_by_side([asan, tsan])


def fuzz() -> None:
    def run(target: str) -> None:
        check(f"fuzz {target}", [*LOW_PRIORITY, "tests/fuzz/run", target])

    if build("build-fuzz"):
        targets = [path.stem.removeprefix("fuzz_") for path in sorted(SOURCE.glob("tests/fuzz/fuzz_*.c"))]
        list(background.map(run, targets))


def run_in_guest(stage: str, selection: str) -> None:
    name, packages = f"{stage} stage in QEMU", SOURCE / f"build/{stage}-packages"
    try:
        guest_machine.image()
    except Unavailable as reason:
        results.skip(name, str(reason))
        return
    if build("build") and check("Debian packages", [*LOW_PRIORITY, "packaging/build-debs", packages]):
        linted = background.submit(linters.lintian, packages)
        run_pytest(name, ["tests/guest/run", "-m", selection, *guest_machine.test_paths()],
                   SOURCE / "build/guest-results/junit.xml", GCADVISOR_TEST_PACKAGES=str(packages))
        linted.result()


def guest() -> None:
    run_in_guest("guest", "guest")


def quick() -> None:
    def tests() -> None:
        if build("build"):
            run_unit_tests("build")
            run_system_tests("build", "not lengthy and not heavy")

    side_by_side([linters.style, tests])


def heavy() -> None:
    if check("the heavy packages", ["packaging/install-dependencies", "heavy"]) and build("build"):
        run_system_tests("build", "heavy")


def kubernetes() -> None:
    report = SOURCE / "build/kubernetes.xml"
    if check("the image's packages", ["packaging/install-dependencies", "image"]) and build("build"):
        run_pytest("a Kubernetes node in QEMU",
                   [sys.executable, "-m", "pytest", "-q", "tests/kubernetes", f"--junitxml={report}"], report)


def slow() -> None:
    def tests() -> None:
        if build("build"):
            run_unit_tests("build", GCADVISOR_TEST_ROUNDS=str(SLOW_STAGE_ROUNDS))
            run_in_guest("slow", "guest_slow and not guest")
        heavy()
        if build("build-asan"):
            run_sanitized_system_tests("slow_when_sanitized")

    side_by_side([lambda: linters.clang_tidy(DEFAULT_ANALYZER_NODES), tests])


DEFAULT_STAGES = [lint, unit, system, sanitizers, fuzz, guest]
STAGES = {stage.__name__: stage for stage in [*DEFAULT_STAGES, quick, heavy, kubernetes, arm64, slow]}


def side_by_side(stages: list[Callable[[], None]]) -> None:
    with ThreadPoolExecutor(len(stages)) as pool:
        for future in [pool.submit(stage) for stage in stages]:
            future.result()


def main() -> int:
    for name in sys.argv[1:]:
        if name not in STAGES:
            sys.exit(f"tests/run: unknown stage '{name}'; accepted: {', '.join(STAGES)}")
    results.say(f"GCADVISOR_TEST_SEED={seed()}")
    side_by_side([STAGES[name] for name in dict.fromkeys(sys.argv[1:])] or DEFAULT_STAGES)
    results.say("done")
    return results.summarize()


if __name__ == "__main__":
    sys.exit(main())
