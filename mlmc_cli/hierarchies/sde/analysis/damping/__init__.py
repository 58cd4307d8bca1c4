"""What an implicit step loses of the modes that are much faster than itself.

Such a step puts a fast mode at rest at once. That is right for a component which only follows
slower ones. But it loses the mode's own fluctuations (`noise.py`), and all that happens while it
first settles (`start.py`). Every level loses them alike, so the corrections cannot show it.
`steps.py` finds the longest step at which they cannot matter to the payoff.
"""
