# Every test_*.c in this folder is a test program.
listing = run_command('find', meson.current_source_dir(), '-name', 'test_*.c', check: true)

seed = vcs_tag(input: 'seed.c.in', output: 'seed.c', fallback: '1',
               command: ['sh', '-c', 'commit=$(git rev-parse HEAD) && printf %.8s "$commit"'])
shadow = files('shadow/check.c', 'shadow/lifecycle.c', 'shadow/mutator.c', 'shadow/objects.c',
               'shadow/roots.c', 'shadow/slots.c', 'shadow/stacks.c')
support = static_library('support', 'clock.c', 'invariant.c', shadow, seed,
                         dependencies: [cmocka, tune_dep])
foreach source : listing.stdout().strip().split('\n')
  name = fs.stem(source)
  program = executable(name, source, link_whole: support, link_args: '-Wl,--wrap=clock_gettime',
                       dependencies: [cmocka, daemon_dep, tune_dep, threads],
                       build_by_default: not get_option('fuzzers'))
  # The fuzzers' build runs none of these. It lists them for clang-tidy.
  if not get_option('fuzzers')
    test(name, program, timeout: 300)
  endif
endforeach
