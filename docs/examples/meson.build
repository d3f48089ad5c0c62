executable('minimal', 'minimal.c', dependencies: gcadvisor_dep)
subdir('vm')

lua = dependency('lua5.4', 'lua-5.4', required: with_tests)
if lua.found()
  executable('lua-host', 'lua-host.c', dependencies: [gcadvisor_dep, lua])
endif
