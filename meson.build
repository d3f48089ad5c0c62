project('gcadvisor', 'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'buildtype=debugoptimized', 'warning_level=2'],
)

cc = meson.get_compiler('c')
fs = import('fs')
pkgconfig = import('pkgconfig')

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DGCADVISOR_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments(
    '-fstack-protector-strong', '-Wcast-qual', '-Wconversion', '-Wformat=2',
    '-Wimplicit-fallthrough', '-Wmissing-prototypes', '-Wpointer-arith', '-Wshadow',
    '-Wstrict-prototypes', '-Wundef', '-Wvla', '-Wwrite-strings',
    '-Wno-missing-field-initializers',
  ),
  language: 'c',
)

# Debug and sanitizer builds check each central structure's invariants; see system/check.h.
sanitized = get_option('b_sanitize') != 'none'
checks = get_option('checks')
checked = checks.enabled() or (checks.auto() and (sanitized or get_option('buildtype') == 'debug'))
add_project_arguments('-DGCA_CHECKS=@0@'.format(checked.to_int()), language: 'c')

# A project that only wants the library gets nothing that needs more than libc.
with_daemon = get_option('daemon').disable_auto_if(meson.is_subproject()).allowed()
with_tests = get_option('tests').disable_auto_if(meson.is_subproject() or not with_daemon)

public_headers = include_directories('include')
client_headers = [public_headers, include_directories('libclient')]
install_subdir('include/gcadvisor', install_dir: get_option('includedir'))

subdir('libclient')

# Products are linked here, so that they land side by side at the top of the build directory.
libgcadvisor = both_libraries('gcadvisor',
  objects: client_code.extract_all_objects(recursive: false),
  link_args: [
    '-Wl,--version-script=' + meson.current_source_dir() / 'libclient/libgcadvisor.map',
    '-Wl,--eh-frame-hdr',
    # A thread may be in the destructor of heap/attachment.c while another calls dlclose.
    '-Wl,-z,nodelete',
    '-static-libgcc',
  ],
  link_depends: 'libclient/libgcadvisor.map',
  version: '1.0.0',
  install: true,
)
gcadvisor_dep = declare_dependency(link_with: libgcadvisor, include_directories: public_headers)
meson.override_dependency('gcadvisor', gcadvisor_dep)
pkgconfig.generate(libgcadvisor, description: 'Memory advice for garbage-collected heaps')

preloaded = {
  'include_directories': client_headers,
  'link_with': client_code,
  'gnu_symbol_visibility': 'hidden',
  'link_args': [
    '-Wl,--version-script=' + meson.current_source_dir() / 'libclient/libgcadvisor-bdw.map',
    '-Wl,-z,nodelete,-z,now,--gc-sections,-Bsymbolic-functions',
    '-static-libgcc',
  ],
  'link_depends': 'libclient/libgcadvisor-bdw.map',
  'version': '1.0.0',
  'install': true,
}
adapter = shared_library('gcadvisor-bdw', adapter_sources, launch_sources, kwargs: preloaded)
shared_library('gcadvisor-gc', replacement_sources, kwargs: preloaded)

# The adapter for a static libgc. The linker sends the program's calls to the hooks. It is one
# object in which only they are global, so that none of our names can clash with the program's.
wrap_flag = '-Wl'
foreach symbol : fs.read('libclient/libgcadvisor-bdw.symbols').split()
  if symbol.startswith('GC_')
    wrap_flag += ',--wrap=' + symbol
  endif
endforeach
linked_adapter_parts = static_library('linked-adapter-parts', linked_adapter_sources,
  include_directories: client_headers,
  c_args: '-DLIBGC_LINKED',
  pic: true,
)
linked_adapter_whole = custom_target(
  input: [linked_adapter_parts, client_code],
  output: 'linked-adapter-whole.o',
  command: [cc.cmd_array(), '-r', '-nostdlib', '-o', '@OUTPUT@', '-Wl,--whole-archive', '@INPUT0@',
            '-Wl,--no-whole-archive', '@INPUT1@'],
)
linked_adapter = static_library('gcadvisor-bdw',
  custom_target(
    input: linked_adapter_whole,
    output: 'linked-adapter.o',
    command: [find_program('objcopy'), '--wildcard', '--keep-global-symbol=__wrap_*', '@INPUT@',
              '@OUTPUT@'],
  ),
  install: true,
)

pkgconfig.generate(
  name: 'gcadvisor-bdw',
  description: 'libgc under memory advice',
  libraries: ['-L${libdir}', '-Wl,--push-state,--no-as-needed,-lgcadvisor-bdw,--pop-state'],
  libraries_private: wrap_flag,
  requires: 'bdw-gc',
)

# The adapters that a runtime loads itself.
runtime_adapters = get_option('libdir') / 'gcadvisor'
if with_jvm
  jvm_agent = shared_module('gcadvisor-jvm', jvm_sources,
    c_args: jvm_args,
    dependencies: internals_dep,
    link_args: ['-Wl,--version-script=' + jvm_map, '-Wl,-z,nodelete,--gc-sections', '-static-libgcc'],
    link_depends: jvm_map,
    install: true,
    install_dir: runtime_adapters,
  )
endif

if get_option('go').disable_auto_if(meson.is_subproject()).allowed()
  install_subdir('libclient/adapters/go', strip_directory: true,
                 exclude_directories: 'internal/conformance',
                 exclude_files: 'internal/steering/steering_linux_test.go',
                 install_dir: get_option('datadir') / 'gocode/src/gcadvisor.invalid/gcadvisor')
endif

with_node = get_option('node').disable_auto_if(meson.is_subproject()).allowed()
if with_node
  node_addon = shared_library('gcadvisor-node', node_addon_sources,
    name_prefix: '',
    name_suffix: 'node',
    include_directories: client_headers,
    link_with: client_code,
    gnu_symbol_visibility: 'hidden',
    link_args: ['-Wl,-z,nodelete,--gc-sections,--exclude-libs,ALL', '-static-libgcc'],
    install: true,
    install_dir: runtime_adapters,
  )
  fs.copyfile(node_script, install: true, install_dir: runtime_adapters)
endif

if with_daemon and not sanitized and host_machine.cpu_family() in ['x86_64', 'aarch64']
  subdir('libclient/adapters/pod')
endif

if with_daemon
  subdir('bpf')
  subdir('daemon')
  gcadvisord = executable('gcadvisord', 'daemon/main.c', dependencies: daemon_dep, install: true)
  gcadvisorctl = executable('gcadvisorctl', ctl_sources, dependencies: ctl_dep, install: true)
  executable('gcadvisor-exporter', exporter_sources, dependencies: exporter_dependencies,
             install: true, install_dir: 'libexec/gcadvisor')
  # The drop-in for Go runs this as root, so it exists only where it can be static.
  if not sanitized and cc.links('int main(void) { return 0; }', args: '-static', name: 'static libc')
    executable('go-limit', 'daemon/ctl/go_limit_main.c', 'daemon/ctl/go_limit.c',
               dependencies: daemon_headers, link_args: '-static',
               install: true, install_dir: 'libexec/gcadvisor')
  endif
  subdir('packaging')
endif

if with_tests.allowed()
  subdir('docs/examples')
  subdir('tests')
endif
