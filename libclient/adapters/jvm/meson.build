jvm_sources = files(
  'agent.c',
  'ceiling.c',
  'contiguous.c',
  'g1.c',
  'hotspot.c',
  'launcher.c',
  'mapping.c',
  'monitor.c',
  'order.c',
  'settings.c',
  'thread.c',
  'zgc.c',
)
jvm_map = meson.current_source_dir() / 'agent.map'

# The headers are those of the JDK that javac belongs to. The agent links to nothing of it.
jvm_option = get_option('jvm').disable_auto_if(meson.is_subproject())
javac = find_program('javac', required: jvm_option)
with_jvm = javac.found()
if with_jvm
  javac_path = run_command('realpath', javac.full_path(), check: true).stdout().strip()
  jdk_headers = fs.parent(fs.parent(javac_path)) / 'include'
  jvm_args = ['-isystem' + jdk_headers, '-isystem' + jdk_headers / 'linux']
  with_jvm = cc.has_header('jvmti.h', args: jvm_args, required: jvm_option)
endif
