libgc_common_sources = files('descriptors.c', 'habits.c', 'idle.c', 'loaded.c')
libgc_host_source = files('host.c')
adapter_core_sources = libgc_common_sources + files(
  'adapter.c', 'blocks.c', 'footprint.c', 'force.c', 'hooks.c', 'huge_pages.c', 'rule.c',
)
adapter_sources = adapter_core_sources + libgc_host_source + files('libgc.c', 'unreachable.c')
linked_adapter_sources = adapter_core_sources + files('libgc_linked.c')
