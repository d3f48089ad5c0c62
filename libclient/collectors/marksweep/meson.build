client_sources += files(
  'allocate.c', 'ambiguous.c', 'barrier.c', 'bins.c', 'blocks.c', 'card_protection.c',
  'card_scan.c', 'cards.c', 'cell_space.c', 'collection.c', 'config.c', 'context.c',
  'dirty_pages.c', 'ephemerons.c', 'fault_cost.c', 'generations.c', 'hosted.c', 'incremental.c',
  'mark.c', 'mark_queue.c', 'marker_threads.c', 'marksweep.c', 'page_release.c', 'partial_trial.c',
  'predictor.c', 'root_marking.c', 'size_classes.c', 'sweep.c', 'weak.c',
)
