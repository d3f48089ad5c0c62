client_sources += files(
  'allocate.c', 'ambiguous_words.c', 'arena.c', 'attachment.c', 'barrier.c', 'budget.c',
  'buffers.c', 'collect.c', 'context.c', 'coroutines.c', 'external.c', 'features.c', 'fibers.c',
  'fields.c', 'finalizers.c', 'fork.c', 'frame_walk.c', 'hash.c', 'heap.c', 'inlines.c',
  'interleaving.c', 'invariants.c', 'lifecycle.c', 'loose_scopes.c', 'modules.c', 'object_set.c',
  'readable.c', 'root_slots.c', 'roots.c', 'scope_reader.c', 'scopes.c', 'sites.c', 'space.c',
  'stacks.c', 'stores.c', 'traversal.c', 'trigger.c', 'type_table.c', 'types.c', 'unwinder.c',
  'verify.c', 'walk.c', 'weak.c', 'world.c',
)
