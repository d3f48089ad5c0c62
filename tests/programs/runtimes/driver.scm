;; The driver of tests/harness/runtimes, for Guile. It knows `keep` and `churn`.
(use-modules (ice-9 rdelim))

;; A pair takes 16 bytes, so a list of this length takes one MiB.
(define pairs-per-mib 65536)
(define live '())

(define (keep mib)
  (let ((held (length live)))
    (cond ((< held mib) (set! live (cons (iota pairs-per-mib) live)) (keep mib))
          (else (set! live (list-tail live (- held mib))) mib))))

(define (churn mib)
  (do ((i 0 (+ i 1)) (sum 0 (+ sum (length (make-list pairs-per-mib i))))) ((= i mib) sum)))

(let loop ((line (read-line)))
  (unless (eof-object? line)
    (let ((words (string-split line #\space)))
      (display ((if (string=? (car words) "keep") keep churn) (string->number (cadr words))))
      (newline)
      (force-output)
      (loop (read-line)))))
