; A van carries parcels, and each road uses a unit of its charge. There is little to spare, so a
; greedy search soon takes a road too many.
(define (domain battery)
  (:requirements :strips :typing)
  (:types parcel town level)
  (:predicates (road ?from ?to - town) (parked ?t - town) (charge ?l - level)
               (below ?less ?more - level) (lies ?p - parcel ?t - town) (aboard ?p - parcel))
  (:action drive
    :parameters (?from ?to - town ?less ?more - level)
    :precondition (and (parked ?from) (road ?from ?to) (charge ?more) (below ?less ?more))
    :effect (and (parked ?to) (charge ?less) (not (parked ?from)) (not (charge ?more))))
  (:action collect
    :parameters (?p - parcel ?t - town)
    :precondition (and (parked ?t) (lies ?p ?t))
    :effect (and (aboard ?p) (not (lies ?p ?t))))
  (:action deliver
    :parameters (?p - parcel ?t - town)
    :precondition (and (parked ?t) (aboard ?p))
    :effect (and (lies ?p ?t) (not (aboard ?p)))))
