# Configure with CC=clang, -Db_sanitize=address,undefined and -Dc_args=-fsanitize=fuzzer-no-link.
foreach name : ['collector', 'config', 'kubelet', 'protocol', 'replay', 'system', 'trace']
  executable('fuzz_' + name, 'fuzz_@0@.c'.format(name),
             dependencies: [daemon_dep, tune_dep], link_args: '-fsanitize=fuzzer')
endforeach
