foreach name : ['between-frames', 'habits', 'native-buffers']
  executable(name, name + '.c', dependencies: libgc, kwargs: plain)
endforeach
executable('habits-with-archive', 'habits.c', dependencies: libgc_archive, kwargs: plain)
executable('no-capacity', 'no-capacity.c', dependencies: gcadvisor_dep)
