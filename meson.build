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
adapter = shared_library('gcadvisor-bdw', adapter_sources, kwargs: preloaded)
shared_library('gcadvisor-gc', stand_in_sources, kwargs: preloaded)
pkgconfig.generate(
  name: 'gcadvisor-bdw',
  description: 'libgc under memory advice',
  libraries: ['-L${libdir}', '-Wl,--push-state,--no-as-needed,-lgcadvisor-bdw,--pop-state'],
  requires: 'bdw-gc',
)

if with_daemon
  subdir('bpf')
  subdir('daemon')
  gcadvisord = executable('gcadvisord', 'daemon/main.c', dependencies: daemon_dep, install: true)
  gcadvisorctl = executable('gcadvisorctl', ctl_sources, dependencies: ctl_dep, install: true)
  subdir('packaging')
endif

if with_tests.allowed()
  subdir('tests')
  subdir('docs/examples')
endif
