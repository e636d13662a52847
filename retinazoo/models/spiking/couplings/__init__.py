"""How past spikes act on a cell: its own, and its neighbours'."""
