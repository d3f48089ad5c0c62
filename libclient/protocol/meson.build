client_sources += files(
  'decision.c', 'grant.c', 'messages.c', 'page.c', 'policy_name.c',
)
