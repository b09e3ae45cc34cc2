; The direct street to the harbour is slower than the way by the market, and none leads back.
(define (problem morning)
  (:domain courier)
  (:objects depot market harbour - place
            letter - parcel)
  (:init (at depot) (lies letter depot)
         (street depot market) (= (minutes depot market) 2.5)
         (street market depot) (= (minutes market depot) 3)
         (street market harbour) (= (minutes market harbour) 4)
         (street depot harbour) (= (minutes depot harbour) 20)
         (= (total-cost) 0))
  (:goal (lies letter harbour))
  (:metric minimize (total-cost)))
