client_sources = []
subdir('system')
subdir('protocol')
subdir('policy')
subdir('advice')
subdir('heap')
subdir('recording')
subdir('collectors')

client_code = static_library('client-code', client_sources,
  include_directories: client_headers,
  c_args: ['-fno-semantic-interposition', '-ffunction-sections'],
  pic: true,
)
internals_dep = declare_dependency(link_with: client_code, include_directories: client_headers)

subdir('adapters/libgc')
subdir('adapters/libgc-abi')
subdir('adapters/jvm')
subdir('adapters/launch')
subdir('adapters/node')
