client_sources += files(
  'allocate.c', 'ambiguous.c', 'barrier.c', 'blocks.c', 'cards.c', 'config.c', 'cycle.c',
  'incremental.c', 'mark.c', 'markers.c', 'marksweep.c', 'payoff.c', 'predict.c', 'queue.c',
  'sparse.c', 'sweep.c', 'watch.c', 'weak.c',
)
