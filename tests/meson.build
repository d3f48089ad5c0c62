cmocka = dependency('cmocka', required: with_tests)
libgc = dependency('bdw-gc', version: '>= 8.2', required: with_tests)
if not (cmocka.found() and libgc.found())
  subdir_done()
endif
threads = dependency('threads')

subdir('unit')

# Programs for the system tests and the benchmarks. Those that stand for other people's programs
# are never sanitized.
plain = {
  'include_directories': client_headers,
  'override_options': ['b_sanitize=none'],
  'c_args': '-fno-sanitize=all',
}

executable('toy_runtime', 'programs/toy_runtime.c',
           include_directories: client_headers, dependencies: gcadvisor_dep)
executable('heap_program', 'programs/heap_program.c',
           include_directories: client_headers, dependencies: gcadvisor_dep)
executable('unloading_host', 'programs/unloading_host.c',
           include_directories: client_headers, dependencies: threads)
shared_module('heap_plugin', link_whole: client_code, name_prefix: '')
executable('crowd', 'programs/crowd.c', dependencies: internals_dep)
executable('latency', 'programs/latency.c', dependencies: internals_dep)
executable('go_conformance', 'programs/go_conformance.c', dependencies: internals_dep)
executable('neighbour', 'programs/neighbour.c', kwargs: plain)
executable('without_syscall', 'programs/without_syscall.c', kwargs: plain)
executable('only_syscalls', 'programs/only_syscalls.c', kwargs: plain)
executable('gc_plugin_host', 'programs/gc_plugin_host.c', kwargs: plain)
shared_module('failing_malloc', 'programs/failing_malloc.c', name_prefix: '', kwargs: plain)

gc_program = static_library('gc_program', 'programs/gc_program.c', 'programs/gc_habits.c',
                            dependencies: libgc, pic: true, kwargs: plain)
gc_objects = gc_program.extract_all_objects(recursive: false)
libgc_archive = dependency('bdw-gc', static: true)

executable('gc_program', objects: gc_objects, dependencies: libgc, kwargs: plain)
executable('gc_program_with_coroutines', 'programs/gc_coroutine.c', objects: gc_objects,
           dependencies: libgc, kwargs: plain)
shared_module('gc_plugin', objects: gc_objects, dependencies: libgc, name_prefix: '', kwargs: plain)
executable('gc_checks',
           'programs/gc_checks.c',
           'programs/gc_control.c',
           'programs/gc_debug.c',
           'programs/gc_hazards.c',
           'programs/gc_holding.c',
           'programs/gc_kinds.c',
           'programs/gc_roots.c',
           'programs/gc_services.c',
           'programs/gc_stopping.c',
           'programs/gc_weak.c',
           dependencies: libgc, kwargs: plain)
shared_module('gc_corrector', 'programs/gc_corrector.c', name_prefix: '', kwargs: plain)
shared_module('gc_late', 'programs/gc_late.c', dependencies: libgc, name_prefix: '', kwargs: plain)
executable('gc_program_with_archive', objects: gc_objects, dependencies: libgc_archive, kwargs: plain)
executable('gc_plugin_host_with_archive', 'programs/gc_plugin_host.c', dependencies: libgc_archive,
           link_args: '-Wl,--undefined=GC_init,--exclude-libs=ALL', kwargs: plain)
foreach suffix, flags : {'': [], '_internals': ['-DUSES_INTERNALS'], '_malloc': ['-DOWN_MALLOC']}
  executable('gc_obstacles' + suffix, 'programs/gc_obstacles.c', dependencies: libgc,
             kwargs: plain + {'c_args': [plain['c_args'], flags]})
endforeach
executable('gc_startup', 'programs/gc_startup.c', dependencies: libgc, kwargs: plain)
executable('gc_by_name', 'programs/gc_by_name.c', kwargs: plain)
executable('gc_program_static', objects: gc_objects, dependencies: libgc_archive,
           link_args: '-static', kwargs: plain)
if not sanitized
  executable('gc_program_static_advised', objects: gc_objects, link_with: linked_adapter,
             dependencies: libgc_archive, link_args: ['-static', wrap_flag])
  executable('gc_program_linked', objects: gc_objects, link_with: adapter, dependencies: libgc)
endif

subdir('programs/habits')
subdir('bench')

if get_option('fuzzers')
  subdir('fuzz')
endif
