"""Counts what passed, failed and was skipped. Stages report from several threads."""
import threading
import time

_lock = threading.Lock()
_start = time.monotonic()
_passed: list[str] = []
_failed: list[str] = []
_skipped: list[str] = []


def say(text: str) -> None:
    """Prints the text in one piece, after the minutes and seconds since the start."""
    minutes, seconds = divmod(int(time.monotonic() - _start), 60)
    with _lock:
        print(f"[{minutes:2}:{seconds:02}] {text.rstrip()}", flush=True)


def count(name: str, success: bool) -> bool:
    (_passed if success else _failed).append(name)
    return success


def skip(name: str, reason: str) -> None:
    _skipped.append(f"{name}: {reason}")


def summarize() -> int:
    """Returns the exit status."""
    print()
    for line in [f"skipped: {line}" for line in _skipped] + [f"FAILED: {line}" for line in _failed]:
        print(line)
    print(f"{len(_passed)} passed, {len(_failed)} failed, {len(_skipped)} skipped")
    return 1 if _failed else 0
