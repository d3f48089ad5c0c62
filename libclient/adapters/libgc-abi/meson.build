replacement_sources = libgc_common_sources + libgc_host_source + files(
  'collection.c', 'finalizers.c', 'free_lists.c', 'heap.c', 'imports.c', 'links.c', 'real_libgc.c',
  'records.c', 'roots.c', 'self.c', 'start.c', 'stock.c', 'suspend.c', 'threads.c',
  'exports/allocate.c', 'exports/control.c', 'exports/roots.c', 'exports/threads.c',
  'exports/unsupported.c', 'exports/weak.c',
)
