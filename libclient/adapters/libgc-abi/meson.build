replacement_sources = libgc_common_sources + libgc_host_source + files(
  'allocate.c', 'control.c', 'finalizers.c', 'halt.c', 'lacking.c', 'links.c', 'records.c',
  'roots.c', 'start.c', 'stock.c', 'threads.c',
)
