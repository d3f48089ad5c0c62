module gcadvisor.invalid/gcadvisor

go 1.19
