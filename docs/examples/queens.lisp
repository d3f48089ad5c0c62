; Places eight queens, and prints how many ways there are and the last one found.

(define attacks
  (lambda (row distance queens)
    (if queens
        (if (= (car queens) row) 1
            (if (= (car queens) (+ row distance)) 1
                (if (= (car queens) (- row distance)) 1
                    (attacks row (+ distance 1) (cdr queens)))))
        '())))

(define found (cons 0 '()))

(define place
  (lambda (size left row queens)
    (if (= left 0)
        (begin (set-car! found (+ (car found) 1))
               (set-cdr! found (cons queens (cdr found))))
        (if (< row size)
            (begin (if (attacks row 1 queens) '() (place size (- left 1) 0 (cons row queens)))
                   (place size left (+ row 1) queens))
            '()))))

(place 8 8 0 '())
(print (car found))
(print (car (cdr found)))
