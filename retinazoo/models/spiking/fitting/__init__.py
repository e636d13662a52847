"""How spike models start, and the stages that train them."""
