"""From a joint density to the passes of a sweep."""
