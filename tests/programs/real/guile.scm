;; The parts of Guile that lean on libgc: the compiler, the JIT's inline allocation, threads, weak tables,
;; guardians, fluids and continuations. The output does not depend on when collections happen.
(use-modules (ice-9 threads) (ice-9 weak-vector) (srfi srfi-1) (system base compile))

;; It is called often enough for the JIT to compile it.
(define tree
  (compile '(lambda (depth)
              (let grow ((depth depth))
                (if (zero? depth) (vector 1.5 "leaf") (cons (grow (- depth 1)) (grow (- depth 1))))))
           #:optimization-level 1))
(define weigh
  (compile '(lambda (tree)
              (let walk ((tree tree))
                (if (pair? tree) (+ (walk (car tree)) (walk (cdr tree))) (vector-ref tree 0))))
           #:optimization-level 1))
(define (churn rounds) (fold (lambda (_ sum) (+ sum (weigh (tree 10)))) 0 (iota rounds)))

(define (threads-and-fluids)
  (let ((own (make-fluid)))
    (map join-thread
         (map (lambda (depth)
                (call-with-new-thread
                 (lambda ()
                   (with-fluids ((own (tree depth)))
                     (+ (churn 60) (weigh (fluid-ref own)))))))
              '(4 6 8)))))

;; A conservative collector may keep a few dead objects, so only most of them have to go.
(define (mostly? count total) (> count (* 9/10 total)))

(define (entries table) (hash-fold (lambda (key value sum) (+ sum 1)) 0 table))

(define (weak-tables)
  (let ((by-key (make-weak-key-hash-table))
        (by-value (make-weak-value-hash-table))
        (kept (map list (iota 500)))
        (weak (make-weak-vector 2000 #f)))
    (for-each (lambda (key)
                (hashq-set! by-key key (tree 2))
                (hashv-set! by-value (car key) key))
              kept)
    (do ((i 0 (+ i 1))) ((= i 2000))
      (hashq-set! by-key (list i) i)
      (hashv-set! by-value (- -1 i) (list i))
      (weak-vector-set! weak i (list i)))
    (churn 40)
    (gc)
    (gc)
    (list (mostly? (- 2500 (entries by-key)) 2000)
          (mostly? (- 2500 (entries by-value)) 2000)
          (mostly? (count (lambda (i) (not (weak-vector-ref weak i))) (iota 2000)) 2000)
          (every (lambda (key) (and (= 6 (weigh (hashq-ref by-key key)))
                                    (eq? key (hashv-ref by-value (car key)))))
                 kept))))

(define (guardians)
  (let ((guardian (make-guardian))
        (kept (cons 'kept (tree 3))))
    (guardian kept)
    (do ((i 0 (+ i 1))) ((= i 1000))
      (guardian (cons 'dropped (tree 3))))
    ;; Guile runs finalizers on a thread of its own, so the objects come back after a delay.
    (let gather ((found '()) (tries 0))
      (let ((object (guardian)))
        (cond (object (gather (cons object found) tries))
              ((and (not (mostly? (length found) 1000)) (< tries 2000))
               (gc)
               (usleep 5000)
               (gather found (+ tries 1)))
              (else
               (churn 20)
               (list (mostly? (length found) 1000)
                     (every (lambda (object) (and (not (eq? object kept)) (= 12 (weigh (cdr object)))))
                            found))))))))

;; Each tree is held only by a captured stack while the heap is churned.
(define (continuations)
  (let* ((suspended (map (lambda (depth)
                           (call-with-prompt 'pause
                             (lambda () (let ((held (tree depth))) (abort-to-prompt 'pause) (weigh held)))
                             identity))
                         (iota 8)))
         (again #f)
         (weights '()))
    (let ((held (tree 7)))
      (call/cc (lambda (here) (set! again here)))
      (set! weights (cons (weigh held) weights)))
    (churn 20)
    (when (< (length weights) 3) (again #f))
    (append weights (map (lambda (resume) (resume)) suspended))))

(write (list (churn 100) (threads-and-fluids) (weak-tables) (guardians) (continuations)))
(newline)
