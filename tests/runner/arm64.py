"""Cross-builds for arm64 against Debian's libraries, and runs the unit tests under qemu-user."""
import platform

from harness import SOURCE, Unavailable, debian
from runner import results
from runner.commands import ARM64_CROSS_FILE, build, check
from runner.suites import run_unit_tests

TRIPLET = "aarch64-linux-gnu"
LIBRARIES = ["libbpf-dev", "libcmocka-dev", "libgc-dev", "libinih-dev", "libjson-c-dev", "liblua5.4-dev",
             "libmicrohttpd-dev", "libsystemd-dev", "liburing-dev", "libyaml-dev"]

# QEMU keeps a record for each page that is reserved, and a heap reserves by this machine's memory.
ADDRESS_SPACE_BYTES = 6 << 30

CROSS_FILE = """\
[binaries]
c = ['{triplet}-gcc', '--sysroot={root}']
ar = '{triplet}-ar'
objcopy = '{triplet}-objcopy'
strip = '{triplet}-strip'
pkgconfig = 'pkgconf'

[properties]
sys_root = '{root}'
pkg_config_libdir = ['{root}/usr/lib/{triplet}/pkgconfig', '{root}/usr/share/pkgconfig']

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
"""


def arm64() -> None:
    if platform.machine() == "aarch64":
        results.skip("arm64", "this machine is one, so the other stages cover it")
        return
    if not check("the cross compiler", ["packaging/install-dependencies", "arm64"]):
        return
    try:
        root = debian.sysroot("arm64", *LIBRARIES)
    except Unavailable as reason:
        results.skip("arm64", str(reason))
        return
    path = SOURCE / ARM64_CROSS_FILE
    path.parent.mkdir(exist_ok=True)
    path.write_text(CROSS_FILE.format(root=root, triplet=TRIPLET))
    if build("build-arm64"):
        run_unit_tests("build-arm64",
                       prefix=["prlimit", f"--as={ADDRESS_SPACE_BYTES}", "qemu-aarch64", "-L", root])
