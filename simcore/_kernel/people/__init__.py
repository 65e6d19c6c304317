"""People in continuous time, one run at a time.

Only those to whom something has happened have a *record*, so cost follows the outbreak. The rest
are the *crowd*: they are all in one compartment, the base, and share record 0.

Each record has one entry in the diary, at the next moment that concerns it. That is the end of a
dwell, or a candidate on one of its *ways*: a hazard of its own, or a *link* along which it acts on
its contacts. Candidates come at upper bounds on the rates, and are kept with probability
rate / bound, which is exact. Nothing is settled ahead of time, so anything may change in between.
"""
