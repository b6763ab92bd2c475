"""A formula as a graph: its nodes, their facts, rewrites, curvature, and its tape."""
