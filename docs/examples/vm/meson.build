# The benchmark builds the same sources, also on libgc.
vm_sources = files('buffers.c', 'builtins.c', 'calls.c', 'compiler.c', 'coroutines.c',
                   'interpreter.c', 'lexer.c', 'objects.c', 'sequences.c', 'tables.c', 'vm.c',
                   'weak_tables.c')
vm_headers = include_directories('.')
maths = cc.find_library('m', required: false)
vm_dep = declare_dependency(
  link_with: static_library('vm', vm_sources, dependencies: gcadvisor_dep),
  include_directories: vm_headers,
  dependencies: [gcadvisor_dep, maths],
)
executable('vm', 'main.c', dependencies: vm_dep)
