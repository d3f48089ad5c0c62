client_sources += files(
  'decision.c', 'messages.c', 'page.c', 'policy_name.c', 'thresholds.c',
)
