foreach name : ['between-frames', 'habits', 'native-buffers']
  executable(name, name + '.c', dependencies: libgc, kwargs: plain)
endforeach
executable('habits-with-archive', 'habits.c', dependencies: libgc_archive, kwargs: plain)
executable('no-capacity', 'no-capacity.c', dependencies: gcadvisor_dep)
if not sanitized
  executable('habits-linked', 'habits.c', link_with: linked_adapter, dependencies: libgc_archive,
             include_directories: client_headers, link_args: wrap_flag)
endif
