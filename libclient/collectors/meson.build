# Every .c file in or below this folder is part of the library.
listing = run_command('sh', '-c', 'cd "$0" && find * -name "*.c" | LC_ALL=C sort',
                      meson.current_source_dir(), check: true)
client_sources += files(listing.stdout().split())

# Reading table.c makes Meson run this file again when a row is added, and so find the new folder.
fs.read('table.c')
