; Robots fetch medicine from a pharmacy, whose door has opening hours.
(define (domain pharmacy)
  (:requirements :typing :durative-actions :numeric-fluents :timed-initial-literals)
  (:types robot place box)
  (:predicates (at ?r - robot ?p - place) (lies ?b - box ?p - place) (holds ?r - robot ?b - box)
               (empty ?r - robot) (corridor ?a ?b - place) (door ?a ?b - place) (open)
               (socket ?p - place))
  (:functions (battery ?r - robot) (length ?a ?b - place))

  (:durative-action drive
    :parameters (?r - robot ?a ?b - place)
    :duration (= ?duration (length ?a ?b))
    :condition (and (at start (at ?r ?a)) (at start (corridor ?a ?b))
                    (at start (>= (battery ?r) (length ?a ?b))))
    :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b))
                 (at start (decrease (battery ?r) (length ?a ?b)))))

  (:durative-action pass
    :parameters (?r - robot ?a ?b - place)
    :duration (= ?duration 2)
    :condition (and (at start (at ?r ?a)) (at start (door ?a ?b)) (over all (open)))
    :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b))))

  (:durative-action take
    :parameters (?r - robot ?b - box ?p - place)
    :duration (= ?duration 3)
    :condition (and (at start (empty ?r)) (at start (lies ?b ?p)) (over all (at ?r ?p)))
    :effect (and (at start (not (empty ?r))) (at start (not (lies ?b ?p))) (at end (holds ?r ?b))))

  (:durative-action give
    :parameters (?r - robot ?b - box ?p - place)
    :duration (= ?duration 3)
    :condition (and (at start (holds ?r ?b)) (over all (at ?r ?p)))
    :effect (and (at start (not (holds ?r ?b))) (at end (empty ?r)) (at end (lies ?b ?p))))

  (:durative-action charge
    :parameters (?r - robot ?p - place)
    :duration (= ?duration (/ (- 20 (battery ?r)) 2))
    :condition (and (at start (socket ?p)) (at start (< (battery ?r) 20)) (over all (at ?r ?p)))
    :effect (at end (assign (battery ?r) 20))))
