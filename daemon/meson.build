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
  'balance/backing.c', 'balance/balancer.c', 'balance/claim.c', 'balance/lending.c',
  'balance/pass.c', 'core/config.c', 'core/config_text.c', 'core/log.c', 'core/loop.c',
  'core/options.c', 'core/poller_epoll.c', 'core/poller_io_uring.c', 'model/cgroup_view.c',
  'model/daemon.c', 'model/domain.c', 'model/registry.c', 'model/user.c', 'sensors/probe_set.c',
  'sensors/sensors.c', 'server/heap_page.c', 'server/listener.c', 'server/replies.c',
  'server/requests.c', 'server/server.c', 'server/stall_guard.c',
  # Debian's inih takes its line limit at run time.
  c_args: cc.has_header_symbol('ini.h', 'ini_max_line', dependencies: inih) ? '-DHAVE_INI_MAX_LINE' : [],
  dependencies: daemon_libraries,
)
daemon_dep = declare_dependency(
  link_with: daemon_code,
  compile_args: '-DGCADVISOR_CONFIG="@0@"'.format(config_file),
  dependencies: daemon_libraries,
)

subdir('ctl')
