;; Guile's optimising compiler on one of Guile's own modules.
(use-modules (system base compile))
(let ((bytecode (call-with-input-file (%search-load-path "ice-9/expect.scm")
                  (lambda (port) (read-and-compile port #:to 'bytecode)))))
  (format #t "compiled: ~a\n" (> (array-length bytecode) 10000)))
