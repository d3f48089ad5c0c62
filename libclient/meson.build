client_code = static_library('client-code',
  'system/cgroup.c', 'system/cgroup_path.c', 'system/levels.c', 'system/lines.c',
  'system/meminfo.c', 'system/pages.c', 'system/process.c', 'system/psi.c', 'system/text.c',

  'advice/advisor.c', 'advice/bell.c', 'advice/decision.c', 'advice/error.c',
  'advice/exchange.c', 'advice/gauge.c',
  'advice/guest_fd.c', 'advice/ladder.c', 'advice/ledger.c', 'advice/link.c',
  'advice/loan.c', 'advice/pace.c', 'advice/page.c',
  'advice/policy.c', 'advice/pressure.c', 'advice/protocol.c', 'advice/quiet.c', 'advice/refresh.c',
  'advice/rules_adaptive.c', 'advice/rules_divisor.c', 'advice/rules_paper.c',
  'advice/scheduler.c', 'advice/settings.c', 'advice/stock.c', 'advice/surplus.c',
  'advice/survey.c',

  'heap/allocate.c', 'heap/arena.c', 'heap/budget.c', 'heap/collect.c', 'heap/ephemerons.c',
  'heap/evacuate.c', 'heap/finalizers.c', 'heap/fork.c', 'heap/heap.c', 'heap/inlines.c',
  'heap/remset.c', 'heap/roots.c', 'heap/space.c', 'heap/trace.c', 'heap/types.c', 'heap/verify.c',
  'heap/modules.c', 'heap/sites.c', 'heap/world.c',
  'heap/record/merlin.c', 'heap/record/output.c', 'heap/record/recorder.c', 'heap/record/roots.c',

  'collectors/table.c',
  'collectors/beltway/belts.c', 'collectors/beltway/beltway.c', 'collectors/beltway/config.c',
  'collectors/connectivity/choice.c',
  'collectors/connectivity/chooser.c', 'collectors/connectivity/config.c',
  'collectors/connectivity/connectivity.c',
  'collectors/connectivity/deferred.c', 'collectors/connectivity/estimator.c',
  'collectors/connectivity/partitions.c',
  'collectors/regions/profile.c', 'collectors/regions/regions.c',
  'collectors/conservative/allocate.c', 'collectors/conservative/ambiguous.c',
  'collectors/conservative/barrier.c', 'collectors/conservative/blocks.c',
  'collectors/conservative/cards.c', 'collectors/conservative/config.c',
  'collectors/conservative/conservative.c', 'collectors/conservative/crew.c',
  'collectors/conservative/cycle.c', 'collectors/conservative/incremental.c',
  'collectors/conservative/mark.c',
  'collectors/conservative/payoff.c', 'collectors/conservative/predict.c',
  'collectors/conservative/queue.c', 'collectors/conservative/sparse.c',
  'collectors/conservative/sweep.c',
  'collectors/conservative/watch.c', 'collectors/conservative/weak.c',

  include_directories: client_headers,
  c_args: ['-fno-semantic-interposition', '-ffunction-sections'],
  pic: true,
)
internals_dep = declare_dependency(link_with: client_code, include_directories: client_headers)

guest_sources = files('bdw/descriptors.c', 'bdw/habits.c', 'bdw/idle.c', 'bdw/loaded.c')
adapter_core_sources = guest_sources + files(
  'bdw/adapter.c', 'bdw/blocks.c', 'bdw/footprint.c', 'bdw/force.c', 'bdw/hooks.c',
  'bdw/huge_pages.c', 'bdw/rule.c',
)
adapter_sources = adapter_core_sources + files('bdw/host.c', 'bdw/libgc.c', 'bdw/unreachable.c')
linked_adapter_sources = adapter_core_sources + files('bdw/libgc_linked.c')
stand_in_sources = guest_sources + files(
  'bdw/host.c',
  'bdw/abi/allocate.c', 'bdw/abi/control.c', 'bdw/abi/records.c', 'bdw/abi/finalizers.c',
  'bdw/abi/halt.c', 'bdw/abi/lacking.c', 'bdw/abi/links.c', 'bdw/abi/roots.c', 'bdw/abi/start.c',
  'bdw/abi/stock.c', 'bdw/abi/threads.c',
)
