client_sources += files(
  'advisor.c', 'exchange.c', 'ledger.c', 'link.c', 'loan.c', 'local_limits.c', 'pressure.c',
  'refresh.c', 'settings.c', 'wakeup.c',
)
