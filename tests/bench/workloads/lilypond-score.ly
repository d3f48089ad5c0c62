% A string quartet with a sung line, composed by a fixed pseudo-random walk, and engraved as
% PostScript. The file is copied to standard output, where it can be compared.
\version "2.24.0"
\pointAndClickOff

#(define bars 40)

#(define state 1)
#(define (pick choices)
   (set! state (modulo (+ (* state 1103515245) 12345) 2147483648))
   (list-ref choices (modulo (quotient state 65536) (length choices))))

% Each rhythm fills half a bar. A duration is its logarithm and its number of dots.
#(define slow '(((1 0)) ((2 0) (2 0)) ((2 1) (3 0)) ((2 0) (3 0) (3 0))))
#(define quick '(((3 0) (3 0) (3 0) (3 0)) ((2 0) (3 0) (3 0)) ((3 1) (4 0) (2 0))
                 ((4 0) (4 0) (4 0) (4 0) (3 0) (3 0)) ((2 1) (3 0))))

#(define (line centre rhythms slurred?)
   (define step centre)
   (define (note duration marks)
     (set! step (max (- centre 5) (min (+ centre 5) (+ step (pick '(-3 -2 -1 -1 0 1 1 2 3))))))
     (make-music 'NoteEvent
                 'pitch (ly:make-pitch 0 step (pick '(0 0 0 0 0 0 0 0 0 0 1/2 -1/2)))
                 'duration (apply ly:make-duration duration)
                 'articulations marks))
   (define (half-bar number)
     (let* ((rhythm (pick rhythms))
            (final (- (length rhythm) 1))
            (slur? (and slurred? (> final 0) (pick '(#t #t #f)))))
       (map-in-order
        (lambda (duration place)
          (note duration
                (append
                 (cond ((and slur? (= place 0)) (list (make-span-event 'SlurEvent START)))
                       ((and slur? (= place final)) (list (make-span-event 'SlurEvent STOP)))
                       ((and slurred? (not slur?)) (list (make-articulation (pick '(staccato tenuto)))))
                       (else '()))
                 (if (and (= place 0) (= 0 (modulo number 8)))
                     (list (make-music 'AbsoluteDynamicEvent 'text (pick '("pp" "p" "mf" "f"))))
                     '()))))
        rhythm (iota (length rhythm)))))
   (make-sequential-music (concatenate (map-in-order half-bar (iota (* 2 bars))))))

part = #(define-music-function (centre rhythms slurred?) (integer? list? boolean?)
          #{ \key d \major \time 4/4 \transpose c d $(line centre rhythms slurred?) \bar "|." #})

words = \lyricmode { \repeat unfold #bars { The riv -- er runs be -- side the mill } }

\book {
  \header { title = "Evening Walk" subtitle = "for voice and string quartet" tagline = ##f }
  \score {
    <<
      \new Staff \with { instrumentName = "Voice" } \new Voice = "sung" {
        \tempo "Andante" 4 = 84 \dynamicUp \part 5 #slow ##f
      }
      \new Lyrics \lyricsto "sung" \words
      \new StaffGroup <<
        \new Staff \with { instrumentName = "Violin I" } \part 8 #quick ##t
        \new Staff \with { instrumentName = "Violin II" } \part 3 #quick ##t
        \new Staff \with { instrumentName = "Viola" } { \clef alto \part -1 #quick ##t }
        \new Staff \with { instrumentName = "Cello" } { \clef bass \part -7 #slow ##t }
      >>
    >>
  }
}

#(use-modules (ice-9 rdelim))
#(display (call-with-input-file "lilypond-score.ps" read-string #:encoding "ISO-8859-1"))
