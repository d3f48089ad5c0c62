# What the libgc replacement, in ../libgc-abi, uses too.
libgc_common_sources = files(
  'file_descriptors.c', 'idle_thread.c', 'loaded_objects.c', 'program_use.c', 'registration.c',
)
libgc_host_source = files('host.c', 'unhookable.c')

# The adapter that a program links statically, and the one that is preloaded.
linked_adapter_sources = libgc_common_sources + files(
  'adapter.c', 'binding.c', 'footprint.c', 'forced_collection.c', 'heap_walk.c', 'hooks.c',
  'huge_pages.c', 'trigger.c',
)
adapter_sources = linked_adapter_sources + libgc_host_source
