"""A plain simulator that does what the manual says, and shares no code with the product.

Start reading at `answer.solve`. `equation` and `contract` say what a spec means, `walk` moves the
paths, and `step` is one step of Euler's scheme.
"""

from validation.reference.answer import Row, solve

__all__ = ["Row", "solve"]
