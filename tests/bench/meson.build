foreach name : ['gcbench', 'lru-cache', 'orders', 'pauses', 'persistent-store', 'rewriting',
                'simulation', 'splay', 'threads']
  source = 'heap/@0@.c'.format(name)
  executable(name, source, include_directories: client_headers,
             dependencies: [gcadvisor_dep, threads])
  executable(name + '-libgc', source, include_directories: client_headers,
             dependencies: [libgc, threads], override_options: ['b_sanitize=none'],
             c_args: ['-DON_LIBGC', '-fno-sanitize=all'])
endforeach

script = '-DSCRIPT="@0@"'.format(meson.current_source_dir() / 'heap/search.script')
executable('vm', 'heap/vm.c', include_directories: client_headers, c_args: script,
           dependencies: vm_dep)
executable('vm-libgc', 'heap/vm.c', 'heap/vm_on_libgc.c', vm_sources,
           include_directories: [client_headers, vm_headers],
           dependencies: [libgc, maths], override_options: ['b_sanitize=none'],
           c_args: [script, '-include', meson.current_source_dir() / 'heap/vm_on_libgc.h',
                    '-fno-sanitize=all'])
