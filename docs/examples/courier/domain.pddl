; A courier rides along streets, some of them one-way. Costs are minutes.
(define (domain courier)
  (:requirements :strips :typing :action-costs)
  (:types place parcel)
  (:predicates (at ?p - place) (street ?from ?to - place)
               (lies ?x - parcel ?p - place) (carried ?x - parcel))
  (:functions (minutes ?from ?to - place) (total-cost))

  (:action ride
    :parameters (?from ?to - place)
    :precondition (and (at ?from) (street ?from ?to))
    :effect (and (not (at ?from)) (at ?to) (increase (total-cost) (minutes ?from ?to))))

  (:action collect
    :parameters (?x - parcel ?p - place)
    :precondition (and (at ?p) (lies ?x ?p))
    :effect (and (not (lies ?x ?p)) (carried ?x) (increase (total-cost) 1)))

  (:action deliver
    :parameters (?x - parcel ?p - place)
    :precondition (and (at ?p) (carried ?x))
    :effect (and (not (carried ?x)) (lies ?x ?p) (increase (total-cost) 0.5))))
