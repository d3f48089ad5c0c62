"""Settings of the libgc replacement for tests, and what this kernel lets it track."""
import ctypes
import mmap
import os
import re
import subprocess
import sys

from harness import proc_field

# A small nursery causes many partial collections. Poison makes the program fail if one frees too much.
STICKY = "sticky,nursery=256K,poison"
BOUNDARY = "boundary,nursery=256K,poison"
INCREMENTAL = "sticky,incremental,nursery=256K,poison"
KERNEL_VERSION = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))


def libgc_path() -> str:
    return subprocess.check_output(["gcc", "-print-file-name=libgc.so"], text=True).strip()


def has_soft_dirty_bits() -> bool:
    soft_dirty = 1 << 55
    with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page, open("/proc/self/pagemap", "rb", 0) as table:
        page[0] = 1
        table.seek(ctypes.addressof(ctypes.c_char.from_buffer(page)) // mmap.PAGESIZE * 8)
        return bool(int.from_bytes(table.read(8), sys.byteorder) & soft_dirty)


def has_asynchronous_userfaultfd() -> bool:
    number, user_mode_only = {"x86_64": 323, "aarch64": 282}.get(os.uname().machine), 1
    if not number or KERNEL_VERSION < (6, 7) or proc_field(os.getpid(), "Seccomp"):
        return False
    descriptor = ctypes.CDLL(None).syscall(number, user_mode_only)
    if descriptor >= 0:
        os.close(descriptor)
    return bool(descriptor >= 0)


def tracks_dirty_pages(collector: str) -> bool:
    """Asks the kernel itself, so that a broken collector cannot excuse itself from partial collections."""
    return has_soft_dirty_bits() or ("dirty=soft-dirty" not in collector and has_asynchronous_userfaultfd())
