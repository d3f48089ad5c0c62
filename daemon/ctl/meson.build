ctl_sources = files(
  'chart.c', 'executable.c', 'json.c', 'log.c', 'main.c', 'memory.c',
  'metrics.c', 'order.c', 'plot.c', 'query.c', 'run.c', 'screen.c',
  'select.c', 'status.c', 'terminal.c', 'top.c', '../core/options.c',
  'tune/report.c', 'tune/tune.c',
)
tune_dep = declare_dependency(
  link_with: static_library('tune-code',
    'tune/census.c', 'tune/costs.c', 'tune/reader.c', 'tune/replay.c',
    'tune/types.c',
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
