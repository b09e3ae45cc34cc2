; Vans carry parcels along roads. Nothing can go wrong, but the plans are long.
(define (domain courier)
  (:requirements :strips :typing)
  (:types van parcel town)
  (:predicates (road ?from ?to - town) (parked ?v - van ?t - town)
               (lies ?p - parcel ?t - town) (aboard ?p - parcel ?v - van))
  (:action drive
    :parameters (?v - van ?from ?to - town)
    :precondition (and (parked ?v ?from) (road ?from ?to))
    :effect (and (parked ?v ?to) (not (parked ?v ?from))))
  (:action collect
    :parameters (?v - van ?p - parcel ?t - town)
    :precondition (and (parked ?v ?t) (lies ?p ?t))
    :effect (and (aboard ?p ?v) (not (lies ?p ?t))))
  (:action deliver
    :parameters (?v - van ?p - parcel ?t - town)
    :precondition (and (parked ?v ?t) (aboard ?p ?v))
    :effect (and (lies ?p ?t) (not (aboard ?p ?v)))))
