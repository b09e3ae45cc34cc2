; A ferry carries one car at a time between ports. No costs, so every action takes equally long.
(define (domain ferry)
  (:requirements :strips :typing)
  (:types car port)
  (:predicates (moored ?p - port) (route ?from ?to - port)
               (parked ?c - car ?p - port) (aboard ?c - car) (empty))

  (:action sail
    :parameters (?from ?to - port)
    :precondition (and (moored ?from) (route ?from ?to))
    :effect (and (not (moored ?from)) (moored ?to)))

  (:action board
    :parameters (?c - car ?p - port)
    :precondition (and (moored ?p) (parked ?c ?p) (empty))
    :effect (and (not (parked ?c ?p)) (not (empty)) (aboard ?c)))

  (:action land
    :parameters (?c - car ?p - port)
    :precondition (and (moored ?p) (aboard ?c))
    :effect (and (not (aboard ?c)) (empty) (parked ?c ?p))))
