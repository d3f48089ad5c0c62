node_addon_sources = files(
  'addon.c', 'flags.c', 'heap.c', 'history.c', 'options.c', 'package.c', 'pretenuring.c',
  'reporter.c', 'split.c', 'v8.c', '../launch/installed.c',
)
node_script = files('gcadvisor-node.cjs')[0]
