client_sources += files(
  'capacity.c', 'idle.c', 'rates.c', 'rules_adaptive.c', 'rules_divisor.c', 'rules_paper.c',
  'scheduler.c', 'share.c', 'sizer.c', 'stock.c', 'surplus.c', 'thresholds.c',
)
