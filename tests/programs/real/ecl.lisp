;; ECL's compiler, the library that it loads, threads, weak tables and finalizers. The output does not
;; depend on when collections happen.
(setf *load-verbose* nil *compile-verbose* nil)

(let ((*standard-output* (make-broadcast-stream)))
  (compile 'tree '(lambda (depth)
                   (labels ((grow (depth)
                              (if (zerop depth)
                                  (vector (expt 3 50) '(a constant))
                                  (cons (grow (1- depth)) (grow (1- depth))))))
                     (grow depth)))))
(assert (not (nth-value 1 (si:bc-split #'tree))) () "The function was not compiled to machine code.")

(defun weigh (tree)
  (if (consp tree)
      (+ (weigh (car tree)) (weigh (cdr tree)))
      (+ (mod (aref tree 0) 7) (length (aref tree 1)))))
(defun churn (rounds) (loop repeat rounds sum (weigh (tree 9))))

(defvar *own*)
(defun threads ()
  (mapcar #'mp:process-join
          (mapcar (lambda (depth)
                    (mp:process-run-function
                     "churner" (lambda () (let ((*own* (tree depth))) (+ (churn 40) (weigh *own*))))))
                  '(4 6 8))))

;; A conservative collector may keep a few dead objects, so only most of them have to go.
(defun weak-objects ()
  (let ((table (make-hash-table :test 'eq :weakness :key))
        (kept (loop for i below 200 collect (list i)))
        (pointers (loop for i below 1000 collect (ext:make-weak-pointer (vector i))))
        (finalized 0))
    (dolist (key kept) (setf (gethash key table) (tree 2)))
    (dotimes (i 1000)
      (ext:set-finalizer (make-array 3) (lambda (object) (declare (ignore object)) (incf finalized))))
    (churn 40)
    (loop repeat 3 do (ext:gc t))
    (list (> (count-if-not #'ext:weak-pointer-value pointers) 900)
          (> finalized 900)
          (loop for key in kept sum (weigh (gethash key table))))))

(format t "~a~%" (list (churn 40) (threads) (weak-objects)))
(ext:quit 0)
