client_sources += files(
  'beltway/belts.c', 'beltway/beltway.c', 'beltway/config.c', 'connectivity/chooser.c',
  'connectivity/config.c', 'connectivity/connectivity.c', 'connectivity/deferred.c',
  'connectivity/estimator.c', 'connectivity/partitions.c', 'connectivity/selector.c',
  'copying.c', 'ephemerons.c', 'evacuate.c', 'regions/regions.c', 'remset.c', 'scan.c',
)
