client_sources += files(
  'beltway/belts.c', 'beltway/beltway.c', 'beltway/config.c', 'connectivity/choice.c',
  'connectivity/chooser.c', 'connectivity/config.c', 'connectivity/connectivity.c',
  'connectivity/deferred.c', 'connectivity/estimator.c', 'connectivity/partitions.c',
  'ephemerons.c', 'evacuate.c', 'evacuator.c', 'regions/regions.c',
)
