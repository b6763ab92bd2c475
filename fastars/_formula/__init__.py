"""From a user's function to a graph of operations, and from the graph to a proof."""
