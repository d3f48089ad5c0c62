client_sources += files(
  'catalog.c', 'merlin.c', 'objects.c', 'output.c', 'profile.c', 'recorder.c', 'roots.c', 'vector.c',
  'writes.c',
)
