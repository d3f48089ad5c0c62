# The part of the preloaded library that brings the JVM and Node adapters into their runtimes.
launch_sources = files(
  'installed.c',
  'node.c',
  'java.c',
)
