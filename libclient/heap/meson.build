client_sources += files(
  'allocate.c', 'arena.c', 'budget.c', 'collect.c', 'finalizers.c', 'fork.c', 'heap.c', 'inlines.c',
  'modules.c', 'remset.c', 'roots.c', 'sites.c', 'space.c', 'types.c', 'verify.c', 'world.c',
)
