client_sources += files(
  'merlin.c', 'output.c', 'profile.c', 'recorder.c', 'roots.c',
)
