client_sources += files('table.c')
subdir('copying')
subdir('marksweep')
