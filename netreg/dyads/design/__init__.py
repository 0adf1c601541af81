"""From a formula to the pairs' design, which is described by its nodes and never stored."""
