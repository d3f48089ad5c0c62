prefix = get_option('prefix')
bindir = prefix / get_option('bindir')
libdir = prefix / get_option('libdir')
config_file = prefix / get_option('sysconfdir') / 'gcadvisor.conf'

libm = cc.find_library('m')
inih = dependency('inih')
daemon_headers = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: [internals_dep, libm],
)
daemon_libraries = [
  daemon_headers, probes_dep, inih,
  dependency('libsystemd'), dependency('liburing', version: '>= 2.2'),
]

daemon_code = static_library('daemon-code',
  'backing.c', 'balancer.c', 'cgroup_view.c', 'claim.c', 'config.c', 'config_text.c', 'daemon.c',
  'domain.c', 'heap_page.c', 'lending.c',
  'listener.c', 'log.c', 'loop.c', 'options.c', 'pass.c', 'poller_epoll.c', 'poller_io_uring.c',
  'probe_set.c', 'registry.c', 'replies.c', 'requests.c', 'sensors.c', 'server.c',
  'stall_guard.c', 'user.c',
  # Debian's inih takes its line limit at run time.
  c_args: cc.has_header_symbol('ini.h', 'ini_max_line', dependencies: inih) ? '-DHAVE_INI_MAX_LINE' : [],
  dependencies: daemon_libraries,
)
daemon_dep = declare_dependency(
  link_with: daemon_code,
  compile_args: '-DGCADVISOR_CONFIG="@0@"'.format(config_file),
  dependencies: daemon_libraries,
)

ctl_sources = files(
  'ctl/chart.c', 'ctl/executable.c', 'ctl/json.c', 'ctl/log.c', 'ctl/main.c', 'ctl/memory.c',
  'ctl/metrics.c', 'ctl/order.c', 'ctl/plot.c', 'ctl/query.c', 'ctl/run.c', 'ctl/screen.c',
  'ctl/select.c', 'ctl/status.c', 'ctl/terminal.c', 'ctl/top.c', 'options.c',
  'ctl/tune/report.c', 'ctl/tune/tune.c',
)
tune_dep = declare_dependency(
  link_with: static_library('tune-code',
    'ctl/tune/census.c', 'ctl/tune/costs.c', 'ctl/tune/reader.c', 'ctl/tune/replay.c',
    'ctl/tune/types.c',
    dependencies: daemon_headers,
  ),
  dependencies: daemon_headers,
)
bindir_to_libdir = run_command('realpath', '--no-symlinks', '--canonicalize-missing',
                               '--relative-to=' + bindir, libdir, check: true).stdout().strip()
ctl_dep = declare_dependency(
  compile_args: [
    '-DGCADVISOR_BINDIR="@0@"'.format(bindir),
    '-DGCADVISOR_BINDIR_TO_LIBDIR="@0@"'.format(bindir_to_libdir),
  ],
  dependencies: [tune_dep, dependency('json-c', version: '>= 0.15')],
)
