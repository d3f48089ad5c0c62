foreach name : ['gcbench', 'lru-cache', 'orders', 'pauses', 'persistent-store', 'rewriting',
                'simulation', 'splay', 'threads']
  source = 'heap/@0@.c'.format(name)
  executable(name, source, include_directories: client_headers,
             dependencies: [gcadvisor_dep, threads])
  executable(name + '-libgc', source, include_directories: client_headers,
             dependencies: [libgc, threads], override_options: ['b_sanitize=none'],
             c_args: ['-DON_LIBGC', '-fno-sanitize=all'])
endforeach
