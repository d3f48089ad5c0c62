;; About 25 MB stays live while short-lived lists churn.
(define table (make-vector 4000 '()))
(do ((i 0 (+ i 1))) ((= i 40000))
  (vector-set! table (modulo i 4000) (make-list 400 i)))
