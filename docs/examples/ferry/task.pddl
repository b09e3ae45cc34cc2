; Three ports in a row. The van and the taxi change ends.
(define (problem swap)
  (:domain ferry)
  (:objects van taxi - car
            west isle east - port)
  (:init (moored isle) (empty) (parked van west) (parked taxi east)
         (route west isle) (route isle west) (route isle east) (route east isle))
  (:goal (and (parked van east) (parked taxi west))))
