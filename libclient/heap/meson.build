client_sources += files('features.c', 'fields.c')
client_sources += files(
  'allocate.c', 'arena.c', 'barrier.c', 'budget.c', 'buffers.c', 'collect.c', 'finalizers.c',
  'frame_walk.c',
  'fork.c', 'heap.c', 'inlines.c', 'invariants.c', 'lifecycle.c', 'modules.c', 'roots.c', 'sites.c',
  'space.c', 'stores.c', 'trigger.c', 'type_table.c', 'types.c', 'unwinder.c', 'verify.c', 'weak.c', 'world.c',
  'external.c', 'hash.c', 'object_set.c', 'traversal.c', 'walk.c',
)
client_sources += files(
  'ambiguous_words.c', 'context.c', 'coroutines.c', 'fibers.c', 'interleaving.c', 'loose_scopes.c',
  'readable.c', 'root_slots.c', 'scope_reader.c', 'scopes.c', 'stacks.c', 'attachment.c',
)
