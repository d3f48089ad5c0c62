;; One long list stays live while shorter ones churn.
(define kept (iota 1000000))
(do ((i 0 (+ i 1))) ((= i 300))
  (make-list 50000 i))
